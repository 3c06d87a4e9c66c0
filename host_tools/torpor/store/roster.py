"""Copies what the fleet file says into the database, so that others need only the database."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from torpor.errors import TorporError
from torpor.files.units import DAY_S
from torpor.fleet.costs import self_discharge_a
from torpor.fleet.keys import Keys
from torpor.fleet.model import Fleet, Node
from torpor.image.settings import node_settings
from torpor.plan import plan_fleet
from torpor.sensors import Sensor, value_alarms
from torpor.store.database import Database, get_meta, set_meta, transaction
from torpor.store.gateways import save_gateways
from torpor.store.held import settle_by_hash
from torpor.store.layouts import give_layout
from torpor.store.recent import forget_recent

VIRTUAL_PREFIX = "virtual-"


def forget_boards(db: Database) -> None:
    """Every board is a new one: what the old ones reported no longer holds. The history stays."""
    with transaction(db):
        db.execute("UPDATE nodes SET last_report = NULL, last_details = NULL, one_way = 0")
        forget_recent(db)


def save_sensors(db: Database, address: int, sensors: Sequence[Sensor]) -> None:
    """Those that the node should have, with their alarms."""
    layout = give_layout(db, address, sensors)
    limits = {}
    for alarm in value_alarms(sensors):
        field = layout.fields[alarm.place]
        thresholds = {key: getattr(alarm, key) for key in ("below", "above", "hysteresis")}
        limits[field.name] = thresholds | {"unit": field.unit}
    (before,) = db.execute("SELECT layout FROM nodes WHERE address = ?", (address,)).fetchone()
    if before not in (None, layout.id):  # older versions let some readings follow the fleet file
        db.execute(
            "UPDATE readings SET layout = ? WHERE node = ? AND layout IS NULL", (before, address)
        )
    db.execute(
        "UPDATE nodes SET layout = ?, limits = ? WHERE address = ?",
        (layout.id, json.dumps(limits) if limits else None, address),
    )
    settle_by_hash(db, address)


def save_fleet(db: Database, fleet: Fleet, keys: Keys, network_id: str) -> None:
    known = get_meta(db, "network")
    if known and known["id"] != network_id:
        raise TorporError(
            f"--db holds network {known['id']}, and this is network {network_id}; "
            "give each network a database of its own"
        )
    homes = [(each, fleet.seen_from(each)) for each in fleet.gateways]
    planned = [(each, home, plan_fleet(home).groups) for each, home in homes if home.groups]
    network = fleet.network
    with transaction(db):
        described = {
            "id": network_id,
            "name": fleet.path.stem if fleet.path else "demo",
            "virtual": network_id.startswith(VIRTUAL_PREFIX),
            "region": network.region,
            "frequency_hz": network.frequency_hz,
            "spreading_factor": network.spreading_factor,
            "policy": network.policy,
            "timer": network.timer,
        }
        if known and (known["policy"], known["timer"]) != (network.policy, network.timer):
            set_meta(db, "switch", None)  # as does a gateway that is flashed with the new ones
        set_meta(db, "network", described)
        db.executemany(
            "INSERT INTO nodes (address, name) VALUES (?, ?) "
            "ON CONFLICT (address) DO UPDATE SET name = excluded.name",
            ((address, name) for name, address in keys.addresses.items()),
        )
        db.execute("UPDATE nodes SET in_fleet = 0")
        ids = save_gateways(db, fleet.gateways, keys)
        for gateway, home, plans in planned:
            for group, plan in zip(home.groups, plans, strict=True):
                flashed = node_settings(home, replace(group, name=group.names[0]), keys, 0)
                lifetime_s = plan.lifetime_days * DAY_S
                idle_a = group.sleep_current_a + self_discharge_a(group) - group.harvest_a
                figures = {
                    "board": group.board.name,
                    "group_name": group.name if group.numbered else None,
                    "home_gateway": ids[gateway.index],
                    "mains": group.mains,
                    "low_mv": flashed["battery"]["resume_mv"],
                    "weight": group.weight,
                    "battery_c": group.battery_c,
                    "lifetime_s": group.lifetime_s,
                    "idle_current_a": idle_a,
                    "joining_sleep_s": flashed["join_ms"] / 1000,
                    "planned_peak_age_s": plan.peak_age_s,
                    "planned_mean_age_s": plan.mean_age_s,
                    "planned_lifetime_s": lifetime_s if math.isfinite(lifetime_s) else None,
                }
                _save_group(db, group, keys, figures)


def _save_group(db: Database, group: Node, keys: Keys, figures: Mapping[str, object]) -> None:
    for address in map(keys.addresses.__getitem__, group.names):
        db.execute(
            f"UPDATE nodes SET in_fleet = 1, {' = ?, '.join(figures)} = ? WHERE address = ?",
            [*figures.values(), address],
        )
        save_sensors(db, address, group.sensors)
