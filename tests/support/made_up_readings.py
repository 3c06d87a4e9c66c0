"""Months of plausible readings, written straight into a rig's database because that is quick."""

import json

import numpy as np

from support.field_rig import START_S
from torpor.store.database import get_meta, set_meta, transaction
from torpor.store.layouts import Layouts

DAY_S = 86_400
FROST_C = -3.5  # for an hour, ten days before the end, on every thermometer of address 1
FROST_S = START_S - 10 * DAY_S - 4 * 3600
_DELAY_MS = 100
_DAYS_A_STEP = 10
_READING = (
    "INSERT INTO readings (boot, seq, node, time_s, uptime_ms, delay_ms, counter, layout, raw, "
    "rssi_dbm, snr_db, interval_ms, peak_age_ms, predicted_peak_age_s) "
    f"VALUES (1, ?, ?, ?, ?, {_DELAY_MS}, ?, ?, ?, ?, 9, ?, ?, ?)"
)


def _weather(time_s, rng, period_s):
    """Wanders about 0, by about 1."""
    waves = zip(rng.uniform(0.3, 3, 6) * period_s, rng.uniform(0, 7, 6), strict=True)
    return sum(np.sin(2 * np.pi * time_s / wave_s + phase) for wave_s, phase in waves) / 1.7


def _values(field, address, time_s, rng):
    sky = np.random.default_rng(0)
    warmth, wet = _weather(time_s, sky, 6 * DAY_S), _weather(time_s, sky, 2 * DAY_S)
    sun = np.sin(2 * np.pi * (time_s / DAY_S - 0.35)) * (1 - 0.3 * np.tanh(wet))
    own, share = _weather(time_s, rng, 4 * 3600), rng.uniform(0.5, 1)
    if field.role == "counter":
        return np.floor(np.cumsum(np.clip(wet + own / 2 - 1.2, 0, None)) / 5) * 0.2
    if field.role == "contact":
        return (own > 0.7) & (sun > 0)
    if field.unit == "°C":
        celsius = 13 + 2 * warmth + 5 * share * sun + 0.3 * own
        frost = (address == 1) & (time_s >= FROST_S) & (time_s < FROST_S + 3600)
        return np.where(frost, FROST_C, celsius)
    if field.unit == "V":
        return 3.95 - (time_s - START_S) / DAY_S / 2000 + 0.004 * sun
    if field.name == "humidity":
        return np.clip(68 + 8 * wet - 16 * share * sun + 1.5 * own, 0, 100)
    if field.unit == "hPa":
        return 1012 - 6 * wet
    return share * (75 - 35 * ((time_s / DAY_S / 6 + share * 9) % 1)) + 0.3 * own


def _node_rows(address, layout, fields, time_s, rng):
    columns = [
        np.round(_values(field, address, time_s, rng) * 10.0**field.decimals) for field in fields
    ]
    rssi_dbm = np.round(rng.uniform(-110, -70) + rng.normal(0, 2, len(time_s)))
    interval_ms = np.round(np.diff(time_s, prepend=time_s[0] - 1) * 1000)
    same = np.ones(len(time_s))
    counters = np.cumsum(1 + (rng.random(len(time_s)) < 0.02))
    numbers = [time_s, address * same, counters, layout * same, rssi_dbm, interval_ms, *columns]
    return np.column_stack(numbers)


def fill(rig, days, interval_s):
    """Every node of a fresh rig gets readings for so many days, which end at the rig's time."""
    db, first_s = rig.db, START_S - days * DAY_S
    rig.settle(1)
    layouts, nodes = Layouts(db), db.execute("SELECT address, layout FROM nodes").fetchall()
    tables, count = [], round(days * DAY_S / interval_s)
    for address, layout in nodes:
        rng = np.random.default_rng(address)
        time_s = np.round(first_s + (np.arange(count) + rng.uniform(0.4, 0.6, count)) * interval_s)
        tables.append(_node_rows(address, layout, layouts.fields(layout), time_s, rng))
    with transaction(db):
        seq = -count * len(nodes)  # the rig's own events count on from 0
        for start_s in np.arange(first_s, START_S, _DAYS_A_STEP * DAY_S):
            ends_s = start_s, start_s + _DAYS_A_STEP * DAY_S
            parts = (table[slice(*np.searchsorted(table[:, 0], ends_s))] for table in tables)
            rows = sorted(row for part in parts for row in part.astype(np.int64).tolist())
            db.executemany(
                _READING,
                (
                    (at, node, time_s, round((time_s - START_S) * 1000), counter, layout,
                     str(raw).replace(" ", ""), rssi, gap_ms, gap_ms + _DELAY_MS, interval_s)
                    for at, (time_s, node, counter, layout, rssi, gap_ms, *raw)
                    in enumerate(rows, seq)
                ),
            )  # fmt: skip
            seq += len(rows)
        db.execute(
            "UPDATE nodes SET delivered = ?1, fresh = ?1, recent_count = 256, recent_sums = NULL, "
            "last_reading = (SELECT id FROM readings WHERE node = address "
            "ORDER BY time_s DESC LIMIT 1)",
            (count,),
        )
        db.execute("INSERT INTO boots (id, token, started_s) VALUES (0, 'first', ?)", (first_s,))
        db.execute("UPDATE phases SET time_s = ?", (first_s,))
        db.execute("UPDATE boots SET unbroken_seq = ?", (-count * len(nodes),))
        set_meta(db, "collector", get_meta(db, "collector") | {"running": False})
    db.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def add_late(db, node, readings, undated=False):
    """Pairs of time and integers, as a node that catches up has them stored."""
    with transaction(db):
        for time_s, integers in readings:
            db.execute(
                "INSERT INTO readings (boot, seq, node, time_s, uptime_ms, delay_ms, counter, "
                "layout, raw, rssi_dbm, snr_db, late, undated) "
                "SELECT -1, (SELECT max(id) FROM readings), address, ?, 0, 0, 1, layout, ?, -80, "
                "9, 2, ? FROM nodes WHERE address = ?",
                (time_s, json.dumps(integers, separators=(",", ":")), undated, node),
            )
        db.execute(
            "UPDATE nodes SET late = late + ?1 WHERE address = ?2",
            (len(readings), node),
        )
