"""Any table with a column of currents or voltages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torpor.energy.formats.columns import Columns, choose_columns
from torpor.energy.formats.dialects import Dialect, recognise
from torpor.energy.formats.layout import Layout, find_layout
from torpor.energy.formats.rows import RowReader, Rows
from torpor.energy.formats.stamps import spread_repeats
from torpor.energy.formats.text import TextFile
from torpor.energy.trace import Block, Hints, Trace
from torpor.errors import TorporError

# Beyond a few stray lines, skipping rows would hide that the table was misunderstood.
_STRAY_ROWS = 20
_STRAY_SHARE = 0.05


def open_table(text: TextFile, head: list[str], hints: Hints) -> Trace:
    layout = find_layout(text.path, head)
    dialect = recognise(text.path, layout)
    columns = choose_columns(text.path, layout, dialect, hints)
    text.needs_final_newline = dialect.is_own_log
    table = _Table(text, layout, dialect, columns, hints)
    notes = ["Read " + "; ".join(columns.notes) + "."]
    if dialect.reason:
        notes.append(f"Units were taken as shown because {dialect.reason}.")
    return Trace(
        text.path,
        replace(dialect.instrument, shunt_ohm=hints.shunt_ohm or dialect.instrument.shunt_ohm),
        table.blocks if dialect.is_own_log else lambda: spread_repeats(table.blocks()),
        has_current=columns.current is not None,
        marks_gaps=dialect.instrument.is_exact,
        notes=notes,
        damage=table.damage,
    )


class _Table:
    def __init__(
        self, text: TextFile, layout: Layout, dialect: Dialect, columns: Columns, hints: Hints
    ) -> None:
        self._text = text
        self._layout = layout
        self._dialect = dialect
        self._columns = columns
        self._hints = hints
        self.damage: list[str] = []

    def blocks(self) -> Iterator[Block]:
        reader = RowReader(self._text.path, self._layout, self._dialect, self._columns)
        line, rows, to_skip = 1, 0, len(self._layout.preamble)
        for chunk in self._text.chunks():
            if to_skip:
                *skipped, chunk = chunk.split(b"\n", to_skip)
                to_skip -= len(skipped)
                line += len(skipped)
            block = self._block(reader.read(chunk, line), rows)
            line += chunk.count(b"\n")
            rows += len(block)
            if reader.skipped > min(_STRAY_ROWS, rows) + _STRAY_SHARE * rows:
                raise TorporError(
                    f"{self._text.path}: {reader.skipped} rows do not fit the table's columns, the "
                    f"first at {reader.first_skipped}. Mend or delete them."
                )
            if len(block):
                yield block
        self.damage.clear()
        if reader.skipped:
            self.damage.append(
                f"Rows that are not samples were skipped: {reader.skipped}, the first at "
                f"{reader.first_skipped}."
            )
        if self._text.cut_short:
            self.damage.append("The file is cut short. All whole lines before the cut were read.")

    def _block(self, rows: Rows, rows_before: int) -> Block:
        values, pins = rows
        columns, dialect = self._columns, self._dialect
        voltage_v = values[columns.voltage.index] if columns.voltage else None
        if columns.current:
            current_a = values[columns.current.index] / (self._hints.shunt_ohm or 1)
        else:
            current_a = np.where(np.isnan(np.asarray(voltage_v)), np.nan, 0.0)
        if columns.time is None:
            time_s = (rows_before + np.arange(len(current_a))) / (self._hints.rate_hz or 1.0)
        else:
            time_s = values[columns.time.index] * dialect.time_step_s
            if dialect.microseconds_column is not None:
                time_s += values[dialect.microseconds_column]
        return Block(time_s, current_a, voltage_v, pins)
