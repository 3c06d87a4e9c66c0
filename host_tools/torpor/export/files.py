"""A table as CSV that a spreadsheet opens rightly, or as Parquet."""

import codecs
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from torpor.errors import TorporError
from torpor.export.table import Rows, Table
from torpor.export.times import utc_offsets_s

PARQUET_MARK = "torpor_export"  # a key of the file's metadata, whose value is the format's version
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_LINE_END = "\r\n"


@dataclass(frozen=True)
class CsvStyle:
    zone: tzinfo | None = None  # None is the host's
    decimal_comma: bool = False  # with semicolons, as Excel expects where commas are decimal

    @property
    def separator(self) -> str:
        return ";" if self.decimal_comma else ","

    def text(self, text: str) -> str:
        """A leading apostrophe keeps text from being taken for a formula."""
        text = f"'{text}" if text.startswith(_FORMULA_MARKS) else text
        return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\r\n') else text

    def numbers(self, values: NDArray[Any], form: str) -> list[str]:
        """Each distinct value is formatted once: sensors repeat theirs."""
        distinct, places = np.unique(values + 0.0, return_inverse=True)  # the sum ends a minus zero
        mark = "," if self.decimal_comma else "."
        texts = [f"{v:{form}}".replace(".", mark) if v == v else "" for v in distinct.tolist()]
        return list(np.array(texts, object)[places])


def csv_chunks(table: Table, style: CsvStyle) -> Iterator[bytes]:
    """Excel needs the byte-order mark to see UTF-8, and a time with no T or zone to see a date."""
    headings = ["time", "node", *(column.heading for column in table.columns)]
    headings += [*table.extras, "utc_offset_h"]
    yield codecs.BOM_UTF8 + (style.separator.join(map(style.text, headings)) + _LINE_END).encode()
    names = np.array(list(map(style.text, table.nodes)), object)
    for rows in table.rows:
        if not len(rows.time_s):
            continue
        offsets_s = utc_offsets_s(rows.time_s, style.zone)
        moments = (np.floor(rows.time_s).astype(np.int64) + offsets_s).astype("datetime64[s]")
        cells = [
            [text.replace("T", " ") for text in np.datetime_as_string(moments).tolist()],
            names[rows.nodes],
            *(
                style.numbers(values, f".{column.decimals}f")
                for column, values in zip(table.columns, rows.values.T, strict=True)
            ),
            *(style.numbers(getattr(rows, extra), ".0f") for extra in table.extras),
            style.numbers(offsets_s / 3600, "g"),
        ]
        lines = map(style.separator.join, zip(*cells, strict=True))
        yield (_LINE_END.join(lines) + _LINE_END).encode()


def write_parquet(table: Table, file: BinaryIO) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    schema = pa.schema(
        [("time", pa.timestamp("ms", "UTC")), ("node", pa.string())]
        + [(column.heading, pa.float64()) for column in table.columns]
        + [(extra, pa.bool_() if extra == "undated" else pa.int64()) for extra in table.extras],
        {PARQUET_MARK: "1"},
    )
    names = pa.array(table.nodes, pa.string())
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for rows in table.rows:
            arrays = [np.rint(rows.time_s * 1000).astype(np.int64), names.take(rows.nodes)]
            arrays += [pa.array(values, mask=np.isnan(values)) for values in rows.values.T]
            arrays += [getattr(rows, extra) for extra in table.extras]
            writer.write_table(pa.table(arrays, schema=schema))


def write_table(table: Table, path: Path, style: CsvStyle) -> int:
    """In the format that the name ends in, whole or not at all. Returns the number of rows."""
    written = 0

    def counted(parts: Iterator[Rows]) -> Iterator[Rows]:
        nonlocal written
        for rows in parts:
            written += len(rows.time_s)
            yield rows

    table = replace(table, rows=counted(table.rows))
    target = path.resolve()  # a link keeps pointing at the file
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        raise TorporError(f"--out: {path} is not a plain file; give a file's name")
    draft = target.with_name(f".torpor-export-{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            if path.suffix.lower() == ".parquet":
                write_parquet(table, file)
            else:
                file.writelines(csv_chunks(table, style))
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    return written
