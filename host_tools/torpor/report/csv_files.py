"""CSV files that a spreadsheet opens without running anything."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

from torpor.report.deliveries import WHOLE_RUN, Progress, Window
from torpor.store.database import Database, last_id
from torpor.store.readings import iso_time, readings_after

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_READINGS_A_STEP = 5000
_READING_COLUMNS = (
    "id", "node", "sampled", "received", "field", "value", "unit", "rssi_dbm", "snr_db",
)  # fmt: skip


def _cell(value: Any) -> Any:
    """A leading apostrophe keeps text from being taken for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value


def write_nodes(file: TextIO, nodes: Sequence[Mapping[str, Any]]) -> None:
    writer = csv.writer(file)
    writer.writerow(nodes[0])
    writer.writerows(map(_cell, node.values()) for node in nodes)


def write_phases(file: TextIO, phases: Sequence[Mapping[str, Any]]) -> None:
    """One row for each node in each phase."""
    rows = [
        {"phase": number}
        | {key: phase[key] for key in ("policy", "timer", "start_s", "duration_s", "warm_up_s")}
        | node
        for number, phase in enumerate(phases, 1)
        for node in phase["nodes"]
    ]
    if rows:
        write_nodes(file, rows)


def write_readings(
    file: TextIO, db: Database, window: Window = WHOLE_RUN, progress: Progress = lambda _: None
) -> None:
    """One row for each field of each reading. It streams, so size is no matter."""
    writer = csv.writer(file)
    writer.writerow(_READING_COLUMNS)
    newest = last_id(db, "readings")
    for reading in readings_after(db, 0):
        if not reading.id % _READINGS_A_STEP:
            progress(reading.id / newest)
        if not window.start_s <= reading.received_s <= window.end_s:
            continue
        times = iso_time(reading.sampled_s), iso_time(reading.received_s)
        head = reading.id, _cell(reading.node), "" if reading.undated else times[0], times[1]
        writer.writerows(
            (*head, field.name, value, _cell(field.unit), reading.rssi_dbm, reading.snr_db)
            for field, value in reading.values
        )
