"""`torpor collect`: store the gateways' events, serve the dashboard and publish to MQTT."""

import argparse
from pathlib import Path

from torpor.collector.outages import HOST_EVENTS
from torpor.errors import TorporError
from torpor.files.output import add_json_flag, console, print_json
from torpor.testbed.runner.conditions import add_condition_flags, parse_conditions
from torpor.testbed.runner.incidents import add_at_flag, parse_incidents

_NEEDS = {
    "virtual": ("seed", "speed", "at", "temperature", "fading", "loss", "link"),
    "mqtt": ("mqtt_ca", "mqtt_cert", "home_assistant"),
}
_UNSET = {"fading": 0}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", metavar="FLEET", help="a fleet file or CSV node list")
    parser.add_argument(
        "--db", metavar="FILE", type=Path, required=True, help="the SQLite database to add to"
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--port",
        action="append",
        help="a gateway's port or USB serial number; repeatable (default: find it)",
    )
    source.add_argument("--virtual", action="store_true", help="run the fleet on the testbed")
    parser.add_argument(
        "--accept", metavar="[HOST:]PORT", help="let the fleet's Wi-Fi gateways call this port"
    )
    parser.add_argument("--duration", help="stop after this much network time (default: Ctrl-C)")
    add_json_flag(parser)

    virtual = parser.add_argument_group("virtual network")
    virtual.add_argument("--seed", type=int, help="default: 0")
    virtual.add_argument(
        "--speed",
        metavar="TIMES",
        help="virtual seconds a second (default: 10, or flat out with --duration and no --serve)",
    )
    add_at_flag(parser, HOST_EVENTS)
    add_condition_flags(parser)
    web = parser.add_argument_group("dashboard")
    web.add_argument("--serve", action="store_true", help="serve it on http://127.0.0.1:8377")
    web.add_argument(
        "--listen", metavar="[HOST:]PORT", help="serve it here; beyond loopback it needs a token"
    )
    mqtt = parser.add_argument_group("MQTT", "The password is read from TORPOR_MQTT_PASSWORD.")
    mqtt.add_argument("--mqtt", metavar="URL", help="mqtt[s]://[USER@]HOST[:PORT][/PREFIX]")
    mqtt.add_argument("--mqtt-ca", metavar="FILE", type=Path, help="trust these certificates")
    mqtt.add_argument(
        "--mqtt-cert", metavar="FILE", type=Path, help="a client certificate and its key, as PEM"
    )
    mqtt.add_argument(
        "--home-assistant",
        metavar="PREFIX",
        nargs="?",
        const="homeassistant",
        help="announce the nodes to Home Assistant (default prefix: homeassistant)",
    )
    notify = parser.add_argument_group(
        "notifications", "URLs are also read from TORPOR_NOTIFY, which other users cannot see."
    )
    notify.add_argument(
        "--notify",
        metavar="URL",
        action="append",
        default=[],
        help="send each alarm and its end to this Apprise URL; may be repeated",
    )
    notify.add_argument("--notify-test", action="store_true", help="send each URL a test, and exit")


def run(args: argparse.Namespace) -> None:
    from torpor.collector.accepting import parse_endpoint
    from torpor.collector.broker import parse_broker
    from torpor.collector.notify_targets import parse_targets, run_test
    from torpor.collector.running import Outlets, collect_from_port, log_to_stderr
    from torpor.dashboard.server import Address, parse_address
    from torpor.files.units import Notation
    from torpor.fleet import load_fleet
    from torpor.fleet.fields import as_number, as_positive, located
    from torpor.store.completeness import count_readings
    from torpor.store.database import count_gaps, open_database

    for needed, flags in _NEEDS.items():
        for flag in flags:
            if getattr(args, flag) not in (None, [], _UNSET.get(flag)) and not getattr(
                args, needed
            ):
                raise TorporError(f"--{flag.replace('_', '-')} needs --{needed}; add that too")
    duration_s = speed = listen = broker = None
    if args.duration is not None:
        with located("--duration"):
            duration_s = as_positive(args.duration, ("duration",), Notation.USUAL)[0]
    if args.speed is not None:
        with located("--speed"):
            speed = as_number(args.speed, 0.01, 1e9, Notation.USUAL)
    if args.listen is not None or args.serve:
        listen = Address() if args.listen is None else parse_address(args.listen)
    if args.mqtt is not None:
        broker = parse_broker(args.mqtt, args.mqtt_ca, args.mqtt_cert, args.home_assistant)
    fleet, targets = load_fleet(args.fleet), parse_targets(args.notify)
    if args.notify_test:
        run_test(targets, fleet, args.json)
        return
    outlets = Outlets(args.db, listen, broker, targets=targets)
    accept = None if args.accept is None else parse_endpoint(args.accept, fleet)

    log_to_stderr()
    if args.virtual:
        from torpor.collector.virtual import collect_virtual

        incidents = parse_incidents(args.at, fleet, duration_s, HOST_EVENTS)
        conditions = parse_conditions(args)
        collect_virtual(
            fleet, args.seed or 0, outlets, duration_s, speed, incidents, conditions, accept
        )
    else:
        collect_from_port(fleet, args.port, outlets, duration_s, accept)

    with open_database(args.db) as db:
        readings = count_readings(db)
        gaps, lost_events = count_gaps(db)
    if args.json:
        print_json({"readings": readings, "gaps": gaps, "lost_events": lost_events})
    else:
        console().print(
            f"{args.db} holds {readings:,} readings; {lost_events:,} events were lost. "
            "`torpor status` and `torpor report` read it.",
            soft_wrap=True,
        )
