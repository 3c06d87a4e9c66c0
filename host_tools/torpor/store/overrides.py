"""What `torpor set` has changed. The collector carries it to the gateway.

A revision's high byte counts new batteries, and its low byte counts changes. A node reports its
revision but not that count, and would take a wrong count for a new battery. This way even a new
database goes on from what the node has.
"""

import json
import math
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from typing import Any, NamedTuple

from torpor.errors import TorporError
from torpor.files.units import format_duration, quoted
from torpor.store.database import Database, transaction
from torpor.store.journal import Note, write_note

_NODE = """
SELECT nodes.*, reports.revision AS reported_revision, reports.weight AS reported_weight,
    reports.lifetime_s AS reported_lifetime_s, remaining_mc, age_s,
    reports.time_s AS reported_s
FROM nodes LEFT JOIN reports ON reports.id = last_report
WHERE name = :name OR (group_name = :name AND in_fleet) ORDER BY in_fleet DESC, address
"""
_OVERRIDES = """
SELECT overrides.*, name, reports.revision IS overrides.revision AS confirmed,
    queued_boot IN (SELECT boot FROM gateways) AS queued,
    (SELECT token FROM boots WHERE id = queued_boot) AS queued_by
FROM overrides JOIN nodes ON address = overrides.node LEFT JOIN reports ON reports.id = last_report
ORDER BY address
"""
_MOST_CHANGES_AHEAD = 128  # their count wraps, so beyond this a node is behind


class _Settings(NamedTuple):
    revision: int
    weight: float | None
    lifetime_s: int | None
    retired: bool


@dataclass(frozen=True, slots=True)
class Change:
    """None leaves a setting as it is."""

    weight: float | None = None
    lifetime_s: float | None = None
    retired: bool | None = None
    new_battery: bool = False
    reset: bool = False  # first go back to the flashed weight and lifetime
    battery_v: float | None = None  # as a meter shows it now, to calibrate the node's own reading


@dataclass(frozen=True, slots=True)
class Override:
    node: int
    name: str
    revision: int
    weight: float | None  # None: as flashed
    lifetime_s: int | None
    retired: bool
    queued: bool  # in the flash of a gateway that now runs
    confirmed: bool
    battery_mv: int | None = None
    queued_by: str | None = None  # the last boot of a gateway to have saved it

    @property
    def progress(self) -> str:
        return "confirmed" if self.confirmed else "queued" if self.queued else "waiting"

    def command(self) -> dict[str, Any]:
        # A meter's reading is true only for a while, and must not reach a board that comes later.
        meter = {"battery_mv": self.battery_mv} if self.battery_mv and not self.confirmed else {}
        return {
            "command": "set",
            "node": self.node,
            "revision": self.revision,
            "weight_ppm": round((self.weight or 0) * 1e6),
            "lifetime_s": self.lifetime_s or 0,
            "retired": self.retired,
            "battery": self.revision >> 8,
            **meter,
        }

    def summary(self) -> dict[str, Any]:
        keys = ("weight", "lifetime_s", "retired", "progress")
        return {key: getattr(self, key) for key in keys}


def read_overrides(db: Database) -> dict[int, Override]:
    return {
        row["node"]: Override(
            **{key: row[key] for key in ("node", "name", "revision", "weight", "lifetime_s")},
            retired=bool(row["retired"]),
            queued=bool(row["queued"]),
            confirmed=bool(row["confirmed"]),
            battery_mv=row["battery_mv"],
            queued_by=row["queued_by"],
        )
        for row in db.execute(_OVERRIDES)
    }


def request_change(db: Database, names: Sequence[str], change: Change, now_s: float) -> list[int]:
    """Changes all the nodes or none. A group's name stands for its nodes. Returns the addresses."""
    with transaction(db):
        nodes = {node["address"]: node for name in names for node in _find(db, name)}
        if change.battery_v and len(nodes) > 1:
            raise TorporError("--battery-voltage is one battery's; name one node")
        for node in nodes.values():
            _change(db, node, change, now_s)
    return list(nodes)


def _find(db: Database, name: str) -> list[sqlite3.Row]:
    """A node in the fleet goes before a group of its name, and that before a removed node."""
    rows = db.execute(_NODE, {"name": name.encode(errors="replace").decode()}).fetchall()
    if not rows:
        known = db.execute("SELECT name FROM nodes UNION SELECT group_name FROM nodes")
        close = " or ".join(map(quoted, get_close_matches(name, [n for (n,) in known if n])))
        cure = f"did you mean {close}?" if close else "`torpor status` lists the names"
        raise TorporError(f"the database has no node {quoted(name)}; {cure}")
    present = [row for row in rows if row["in_fleet"]]
    return [row for row in present if row["name"] == name] or present or rows[:1]


def _change(db: Database, node: sqlite3.Row, change: Change, now_s: float) -> None:
    if node["mains"] and (change.lifetime_s or change.new_battery or change.battery_v):
        raise TorporError(
            f"{quoted(node['name'])} runs on mains; leave out --lifetime, --new-battery and "
            "--battery-voltage"
        )
    settings = _in_force(db, node)
    if change.lifetime_s is not None:
        _check_lifetime(node, change.lifetime_s, change.new_battery, now_s)
    changes = None
    if node["restored"] is not None:
        row = db.execute("SELECT changes FROM overrides WHERE node = ?", (node["address"],))
        earlier = (row.fetchone() or [None])[0]
        changes = json.dumps([*json.loads(earlier or "[]"), asdict(change)])
    _write(db, node["address"], _changed(settings, change), change.battery_v, changes)


def _changed(settings: _Settings, change: Change) -> _Settings:
    revision, weight, lifetime_s, retired = settings
    if change.reset:
        weight = lifetime_s = None
    batteries, changes = divmod(revision, 256)
    return _Settings(
        (batteries + change.new_battery) % 256 * 256 + changes % 255 + 1,
        change.weight or weight,
        lifetime_s if change.lifetime_s is None else round(change.lifetime_s),
        retired if change.retired is None else change.retired,
    )


def _write(
    db: Database, node: int, settings: _Settings, battery_v: float | None, changes: str | None
) -> None:
    db.execute(
        "INSERT OR REPLACE INTO overrides VALUES (?, ?, ?, ?, ?, NULL, ?, ?)",
        (node, *settings, battery_v and round(battery_v * 1000), changes),
    )


def mark_as_current(db: Database, nodes: Iterable[int]) -> None:
    """In a restored backup, these nodes' settings are known again."""
    for node in nodes:
        db.execute("UPDATE nodes SET restored = NULL WHERE address = ?", (node,))
        db.execute("UPDATE overrides SET changes = NULL WHERE node = ?", (node,))


def follow_report(db: Database, report: Mapping[str, Any]) -> None:
    """Settings that a node has and this database has not yet made are later ones, and stand.

    What `torpor set` has asked of a restored database meanwhile is then applied on top of them.
    """
    address, revision = report["node"], report["revision"]
    row = db.execute("SELECT * FROM overrides WHERE node = ?", (address,)).fetchone()
    if row is None or not revision:
        return
    changes = [Change(**each) for each in json.loads(row["changes"] or "[]")]
    ahead = (revision % 256 - row["revision"] % 256 + len(changes)) % 255
    if not 0 < ahead < _MOST_CHANGES_AHEAD:
        return
    node = db.execute("SELECT * FROM nodes WHERE address = ?", (address,)).fetchone()
    settings = _as_reported(node, revision, report["weight"], report["lifetime_s"])
    for change in changes:
        settings = _changed(settings, change)
    _write(db, address, settings, changes[-1].battery_v if changes else None, row["changes"])
    message = "It has later settings than this database had, and keeps them"
    write_note(db, Note(report["time_s"], "confirmed", address, message))


def _as_reported(node: sqlite3.Row, revision: int, weight: float, lifetime_s: int) -> _Settings:
    is_flashed = math.isclose(weight, node["weight"] or 0, rel_tol=1e-4)
    return _Settings(
        revision,
        None if is_flashed or not weight else float(f"{weight:.5g}"),
        None if lifetime_s == round(node["lifetime_s"] or 0) else lifetime_s,
        not weight,
    )


def _in_force(db: Database, node: sqlite3.Row) -> _Settings:
    row = db.execute("SELECT * FROM overrides WHERE node = ?", (node["address"],)).fetchone()
    if row:
        return _Settings._make(row[key] for key in _Settings._fields)
    if node["reported_revision"]:  # set through another database
        reported = (node[f"reported_{key}"] for key in ("revision", "weight", "lifetime_s"))
        return _as_reported(node, *reported)
    if node["last_reading"] and not node["last_report"]:
        raise TorporError(
            f"{quoted(node['name'])} has not yet reported its settings to this database, and a "
            "change could undo earlier ones; try again after its next report, within 6 hours"
        )
    return _Settings(0, None, None, False)


def _check_lifetime(node: sqlite3.Row, lifetime_s: float, new_battery: bool, now_s: float) -> None:
    if node["last_report"] and not new_battery:
        lived_s = node["age_s"] + max(now_s - node["reported_s"], 0)
        if lifetime_s <= lived_s:
            raise TorporError(
                f"--lifetime: {format_duration(lifetime_s)} has passed, as it counts from the "
                f"battery's first day and that of {quoted(node['name'])} has run "
                f"{format_duration(lived_s)}; ask for more, or add --new-battery if it has one"
            )
    if not node["idle_current_a"] or node["idle_current_a"] < 0:
        return
    age_s, left_c = 0, node["battery_c"]
    if node["last_report"] and not new_battery:
        age_s, left_c = node["age_s"], node["remaining_mc"] / 1000
    longest_s = age_s + left_c / node["idle_current_a"]
    if lifetime_s >= longest_s:
        raise TorporError(
            f"--lifetime: even asleep, {quoted(node['name'])} empties its battery at an age of "
            f"{format_duration(longest_s)}; ask for less"
        )
