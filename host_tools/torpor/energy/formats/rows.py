"""The rows of a table as numbers: by Arrow where they are clean, and one by one where not."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.csv

from torpor.energy.formats.cells import MISSING, is_value
from torpor.energy.formats.clock import Column
from torpor.energy.formats.columns import Columns
from torpor.energy.formats.dates import ClockReader, UnclearCellError
from torpor.energy.formats.layout import Layout, filled_width, is_comment, split_cells
from torpor.energy.formats.sources import Source, several_sources
from torpor.energy.formats.text import LONGEST_LINE_BYTES, decode_line
from torpor.energy.trace import Floats, Pins
from torpor.errors import TorporError
from torpor.files.units import Notation

_COMMENT_LINES = re.compile(rb"^#.*\n", re.MULTILINE)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+][\d:]+)?")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+.(]?\d")

Rows = tuple[dict[Column, Floats], Pins | None]  # SI values, and digital inputs


def _pin_bits(form: str, cell: str) -> int:
    if form == "number":
        return int(cell) & 0xFF if cell.isdecimal() and len(cell) < 10 else 0
    # `X` means that an averaged sample saw both levels.
    levels = cell.upper().zfill(8)[:8] if form == "text" else "0" * int(form) + cell.upper()[:1]
    return sum(1 << bit for bit, level in enumerate(levels) if level in "1X")


class RowReader:
    """Reads one pass over a file."""

    def __init__(self, layout: Layout, columns: Columns, sources: list[Source]) -> None:
        self._layout, self._columns, self._sources = layout, columns, sources
        self._wanted = [at for at in (*columns.times, columns.current, columns.voltage) if at]
        self._needed_width = 1 + max([max(at.cells) for at in self._wanted] + [*columns.pins])
        # A row of totals or an event shows itself by a word where the samples have a number.
        self._leads_with_value = all(is_value(row[0]) for row in layout.rows[:3])
        time = (columns.times or self._wanted)[0]
        self.clock = ClockReader(time.day_first, time.last_part_s)
        self._arrow_types = self._choose_arrow_types()
        self.skipped = 0
        self.first_skipped = ""

    def read(self, chunk: bytes, first_line: int) -> Rows:
        if self._arrow_types:
            with suppress(pa.ArrowException):
                return self._read_clean(chunk)
        return self._read_each(chunk, first_line)

    def _choose_arrow_types(self) -> dict[int, pa.DataType]:
        """Empty if Arrow cannot read this table."""
        first = self._layout.rows[0] if self._layout.rows else []
        if len(first) < self._needed_width or self._columns.notation is Notation.UNKNOWN:
            return {}
        types = dict.fromkeys(self._columns.pins, pa.dictionary(pa.int32(), pa.string()))
        types |= {source.index: pa.string() for source in self._sources}
        if not self._sources and self._leads_with_value and re.fullmatch(r"[-+\d.,e]+", first[0]):
            types.setdefault(0, pa.float64())
        for column in self._wanted:
            if len(column.cells) > 1:
                return {}
            if column.scale is not None:
                types[column.index] = pa.float64()
            elif iso := column.is_clock and _ISO_TIME.fullmatch(first[column.index]):
                types[column.index] = pa.timestamp("ns", "UTC" if iso[2] else None)
            else:
                return {}
        return types

    def _read_clean(self, chunk: bytes) -> Rows:
        separator = self._layout.separator
        if b"#" in chunk:
            chunk = _COMMENT_LINES.sub(b"", chunk)
        table = pyarrow.csv.read_csv(
            pa.py_buffer(chunk),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(chunk) + 1,
                column_names=[str(index) for index in range(len(self._layout.rows[0]))],
            ),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types={str(index): kind for index, kind in self._arrow_types.items()},
                include_columns=[str(index) for index in self._arrow_types],
                decimal_point="," if self._columns.notation is Notation.COMMA else ".",
                null_values=MISSING,
            ),
        )
        if any(table[str(at.index)].unique().to_pylist() != [at.name] for at in self._sources):
            raise pa.ArrowInvalid("rows of another source")
        values = {}
        for column in self._wanted:
            cells = table[str(column.index)]
            if column.is_clock:
                cells = cells.cast(pa.int64()).cast(pa.float64(), safe=False)
            values[column] = cells.to_numpy() * (column.scale or 1e-9)
            is_time = column.quantity == "time"
            if (~np.isfinite(values[column]) if is_time else np.isinf(values[column])).any():
                raise pa.ArrowInvalid("a row that needs its line number")
        pins = np.zeros(len(table), np.uint8) if self._columns.pins else None
        for index, form in self._columns.pins.items():
            cells = table[str(index)].combine_chunks()
            bits = [_pin_bits(form, cell.strip()) for cell in cells.dictionary.to_pylist()]
            pins |= np.array(bits, np.uint8)[cells.indices.to_numpy()]
        return values, pins

    def _read_each(self, chunk: bytes, first_line: int) -> Rows:
        rows, pins, sources = [], [], self._sources
        for number, raw in enumerate(chunk.split(b"\n"), first_line):
            line = decode_line(raw[: LONGEST_LINE_BYTES + 1])
            cells = split_cells(line, self._layout.separator)
            if not any(cells) or is_comment(line) or any(at.excludes(cells) for at in sources):
                continue
            if len(raw) > LONGEST_LINE_BYTES or not self._is_sample(cells):
                self.skipped += 1
                self.first_skipped = self.first_skipped or f"line {number}, {line[:40]!r}"
                continue
            for source in sources:
                if cells[source.index :][:1] not in ([source.name], [""], []):
                    raise several_sources(self._layout, source.index, cells[source.index])
            rows.append([self._value(column, cells, number) for column in self._wanted])
            pins.append(sum(_pin_bits(form, cells[at]) for at, form in self._columns.pins.items()))
        table = np.array(rows, np.float64).reshape(len(rows), len(self._wanted))
        values = dict(zip(self._wanted, table.T, strict=True))
        return values, np.array(pins).astype(np.uint8) if self._columns.pins else None

    def _is_sample(self, cells: list[str]) -> bool:
        if len(cells) < self._needed_width:
            return False
        if len(cells) > len(self._layout.names) < filled_width(cells):
            return False
        leading = [0] if self._leads_with_value and cells[0].lower() not in MISSING else []
        numbers = (cells[at] for at in (*leading, *(time.index for time in self._columns.times)))
        return all(_STARTS_LIKE_A_NUMBER.match(cell) or is_value(cell) for cell in numbers)

    def _value(self, column: Column, cells: list[str], line: int) -> float:
        try:
            return column.read(cells, self._columns.notation, self.clock)
        except UnclearCellError as error:
            problem = f"could mean {error}"
        except ValueError:
            problem = f"is not a {column.quantity}. Mend or delete that line"
        place = f"{self._layout.path}, line {line}, {self._layout.label(column.index)}"
        raise TorporError(f"{place}: {column.text(cells)[:40]!r} {problem}.")
