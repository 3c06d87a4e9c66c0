"""What `--at TIME:EVENT[:ARGUMENT]` does to a running testbed."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from torpor.errors import TorporError
from torpor.files.units import format_duration, parse_quantity, quoted
from torpor.fleet import Fleet, load_fleet

if TYPE_CHECKING:
    from torpor.testbed.runner.device import Device
    from torpor.testbed.runner.network import Testbed

Action = Callable[["Testbed"], None]

_BLIP_S = 1
_LASTING = ":DURATION"


@dataclass(frozen=True, slots=True)
class Kind:
    """`prepare` is given the fleet and the argument ("" for none) before the run, and raises
    TorporError if they do not fit."""

    argument: str  # as the help shows it
    prepare: Callable[[Fleet, str], Action]


@dataclass(frozen=True, slots=True)
class Incident:
    time_s: float
    event: str  # with its argument
    action: Action
    lasts_s: float = 0.0


def parse_outage(text: str) -> float:
    """In s."""
    if not text:
        raise TorporError("say how long it lasts, as in 2h:gateway-off:12h")
    duration_s = parse_quantity(text, "duration")
    if duration_s <= 0:
        raise TorporError("an outage must last longer than 0 s; try 12h")
    return duration_s


def _blip(bed: Testbed, device: Device) -> None:
    if device.state != "off":
        bed.switch_off(device, _BLIP_S)


def _replace(bed: Testbed, device: Device) -> None:
    _blip(bed, device)
    device.flash = bed.fresh_flash(device.name, generation=bed.clock.now_us + 2)


def _of_gateways(act: Callable[[Testbed, Device], None], fleet: Fleet, name: str) -> Action:
    names = [each.name for each in ([fleet.gateway_named(name)] if name else fleet.gateways)]

    def action(bed: Testbed) -> None:
        for each in names:
            act(bed, bed.gateways[each])

    return action


def _gateway_off(fleet: Fleet, argument: str) -> Action:
    duration, _, name = argument.partition(":")
    duration_s = parse_outage(duration)
    return _of_gateways(lambda bed, device: bed.switch_off(device, duration_s), fleet, name)


def _end_harvest(bed: Testbed, device: Device) -> None:
    assert device.battery
    device.battery.remaining_c(device.meter.charge_c, bed.now_s)  # what came before, it keeps
    device.battery.harvest_a = 0.0


def _named(fleet: Fleet, name: str) -> list[str]:
    names = [node.name for node in (fleet.named(name) if name else fleet.nodes)]
    if not names:
        raise TorporError(
            f"the fleet has no node {quoted(name)}; name one such as "
            f"{quoted(fleet.nodes[0].name)}, or none for all"
        )
    return names


def _for_each(act: Callable[[Testbed, Device], None], names: list[str], bed: Testbed) -> None:
    for name in names:
        act(bed, bed.nodes[name])


def _power_blip(fleet: Fleet, name: str) -> Action:
    return partial(_for_each, _blip, _named(fleet, name))


def _no_harvest(fleet: Fleet, name: str) -> Action:
    names = _named(fleet, name)
    if not any(node.harvest_a for node in fleet.nodes if node.name in names):
        who = f"{quoted(name)} has no" if name else "no node has a"
        raise TorporError(f"{who} `harvest` to lose; give one in the fleet file")
    return partial(_for_each, _end_harvest, names)


def _update(fleet: Fleet, path: str) -> Action:
    from torpor.testbed.runner.updating import rehearse_update

    if not path:
        raise TorporError("name the fleet file to update to, as in 2h:update:next.toml")
    return rehearse_update(fleet, load_fleet(Path(path)))


KINDS = {
    "restart-gateway": Kind("[:GATEWAY]", partial(_of_gateways, _blip)),
    "replace-gateway": Kind("[:GATEWAY]", partial(_of_gateways, _replace)),
    "gateway-off": Kind(f"{_LASTING}[:GATEWAY]", _gateway_off),
    "power-blip": Kind("[:NODE]", _power_blip),
    "no-harvest": Kind("[:NODE]", _no_harvest),
    "update": Kind(":OTHER_FLEET", _update),
}


def _choices(kinds: Mapping[str, Kind]) -> str:
    return ", ".join(name + kind.argument for name, kind in kinds.items())


def add_at_flag(parser: argparse.ArgumentParser, extra: dict[str, Kind] | None = None) -> None:
    """`extra` are the events of one command alone."""
    choices = _choices(KINDS | (extra or {}))
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="TIME:EVENT",
        help=f"rehearse an event, as in 2h:restart-gateway; repeatable. Events: {choices}",
    )


def parse_incidents(
    texts: Iterable[str],
    fleet: Fleet,
    duration_s: float | None,
    extra: dict[str, Kind] | None = None,
) -> list[Incident]:
    """In order of time. `duration_s` is None for a run without an end."""
    incidents = []
    for text in texts:
        try:
            incidents.append(_parse(text, fleet, duration_s, KINDS | (extra or {})))
        except TorporError as error:
            raise TorporError(f"--at {quoted(text)}: {error}") from None
    return sorted(incidents, key=lambda incident: incident.time_s)


def _parse(
    text: str, fleet: Fleet, duration_s: float | None, kinds: Mapping[str, Kind]
) -> Incident:
    time, _, event = text.partition(":")
    name, _, argument = event.partition(":")
    if name not in kinds:
        raise TorporError(
            f"write TIME:EVENT, as in 2h:restart-gateway; events are {_choices(kinds)}"
        )
    time_s = parse_quantity(time, "duration")
    if duration_s is not None and time_s >= duration_s:
        raise TorporError(
            f"the run is over after {format_duration(duration_s)}; "
            "give an earlier time or a longer --duration"
        )
    kind = kinds[name]
    lasts_s = parse_outage(argument.partition(":")[0]) if kind.argument.startswith(_LASTING) else 0
    return Incident(time_s, event, kind.prepare(fleet, argument), lasts_s)


def schedule_incidents(bed: Testbed, incidents: Iterable[Incident]) -> None:
    """Their times count from the start of the testbed."""
    for incident in incidents:
        bed.clock.call_at(round(incident.time_s * 1e6), partial(incident.action, bed))
