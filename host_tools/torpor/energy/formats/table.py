"""Any table with a column of currents or voltages."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from torpor.energy.formats.columns import Columns, choose_columns
from torpor.energy.formats.dates import has_date
from torpor.energy.formats.dialects import recognise
from torpor.energy.formats.layout import find_layout
from torpor.energy.formats.ordering import in_order
from torpor.energy.formats.rows import RowReader, Rows
from torpor.energy.formats.sources import EVERY_ROW, choose_sources, refuse_blend
from torpor.energy.formats.stamps import spread_repeats, wild_times
from torpor.energy.formats.text import TextFile
from torpor.energy.trace import Block, Hints, Trace, format_time
from torpor.errors import TorporError

# Beyond a few stray lines, skipping rows would hide that the table was misunderstood.
_STRAY_ROWS = 20
_STRAY_SHARE = 0.05
MOST_EMPTY_LINES = 1 << 20  # as a spreadsheet may save after its last row


def open_table(text: TextFile, head: list[str], hints: Hints) -> Trace:
    layout = find_layout(text.path, head)
    dialect = recognise(layout)
    if dialect.source:
        hints.refuse(text.path, "the file holds one stream of samples", "select")
    sources = [dialect.source] if dialect.source else choose_sources(text, layout, hints.selected)
    hints = replace(hints, time_column=hints.time_column or dialect.time_column)
    columns = choose_columns(layout, dialect, hints, sources)
    if columns.voltage and not columns.current and EVERY_ROW not in hints.selected:
        refuse_blend(layout, columns.voltage.first_values(layout, columns.notation))
    text.needs_final_newline = dialect.is_own_log
    damage: dict[str, str] = {}

    def blocks() -> Iterator[Block]:
        reader = RowReader(layout, columns, sources)
        line, filled_line, rows, to_skip = 1, 1, 0, len(layout.preamble)
        for chunk in text.chunks():
            if to_skip:
                *skipped, chunk = chunk.split(b"\n", to_skip)
                to_skip -= len(skipped)
                line += len(skipped)
            block = _block(reader.read(chunk, line), rows, columns, hints)
            line += chunk.count(b"\n")
            rows, filled_line = rows + len(block), line if len(block) else filled_line
            if line - filled_line > MOST_EMPTY_LINES and not any(at.is_chosen for at in sources):
                raise TorporError(f"{text.path} has no samples after line {filled_line}. Cut it.")
            misfits = f"{reader.skipped} rows do not fit the table's columns, the first at"
            if reader.skipped > min(_STRAY_ROWS, rows) + _STRAY_SHARE * rows:
                raise TorporError(f"{text.path}: {misfits} {reader.first_skipped}. Mend them.")
            if reader.skipped:
                damage["skipped"] = f"{misfits} {reader.first_skipped}. They are left out."
            if columns.times and (wild := wild_times(block.time_s)).any():
                first = format_time(block.time_s[wild][0], is_date=columns.times[0].is_clock)
                damage["wild"] = f"Rows dated far from the rest are left out, the first {first}."
                block = block[~wild]
            yield block
        if text.cut_short:
            damage["cut"] = "The file is cut short. All whole lines before the cut were read."
        if (day_first := reader.clock.day_first) is not None and columns.times[0].day_first is None:
            order = "day" if day_first else "month"
            trace.notes[notes:] = [f"Dates were read {order} first, as only so do the rows run on."]

    def ordered() -> Iterator[Block]:
        if dialect.is_own_log:
            yield from blocks()
        else:
            is_dated = any(has_date(at.text(layout.rows[0])) for at in columns.times)
            warn = partial(damage.__setitem__, "order")
            yield from spread_repeats(in_order(blocks(), is_dated, warn, bool(dialect.time_column)))
        trace.damage[:] = damage.values()

    trace = Trace(
        text.path,
        replace(dialect.instrument, shunt_ohm=hints.shunt_ohm or dialect.instrument.shunt_ohm),
        ordered,
        has_current=columns.current is not None,
        marks_gaps=dialect.instrument.is_exact,
        notes=["Read " + "; ".join(columns.notes) + "."],
    )
    if dialect.reason:
        trace.notes.append(f"Units were taken as shown because {dialect.reason}.")
    if chosen := [repr(at.name) for at in sources if at.is_chosen and not dialect.source]:
        trace.notes.append(f"Took the rows of {' and '.join(chosen)}.")
    notes = len(trace.notes)
    return trace


def _block(rows: Rows, rows_before: int, columns: Columns, hints: Hints) -> Block:
    values, pins = rows
    voltage_v = values[columns.voltage] if columns.voltage else None
    if columns.current is None:
        current_a = np.where(np.isnan(np.asarray(voltage_v)), np.nan, 0.0)
    elif columns.current.quantity == "power":
        supply_v = hints.supply_v or np.asarray(voltage_v).clip(0.1)
        current_a = values[columns.current] / supply_v
    else:
        current_a = values[columns.current] / (hints.shunt_ohm or 1)
    if columns.times:
        return Block(np.sum([values[at] for at in columns.times], 0), current_a, voltage_v, pins)
    time_s = np.asarray((rows_before + np.arange(len(current_a))) * columns.interval_s, float)
    return Block(time_s, current_a, voltage_v, pins)
