"""Readers of trace files. A file's content decides which one reads it."""

from pathlib import Path

from torpor.energy.formats.jls import JLS_MAGIC, open_jls
from torpor.energy.formats.labelled import is_labelled, open_labelled
from torpor.energy.formats.parquet import PARQUET_MAGIC, ParquetTable
from torpor.energy.formats.ppk2 import open_ppk2
from torpor.energy.formats.table import open_table
from torpor.energy.formats.text import TextFile
from torpor.energy.trace import Hints, Trace
from torpor.errors import TorporError

_ZIP_MAGIC = b"PK\x03\x04"
_JLS_1_MAGIC = b"\xd3tagfmt"


def open_trace(path: Path, hints: Hints | None = None) -> Trace:
    hints = hints or Hints()
    if path.exists() and not path.is_file():
        raise TorporError(f"{path} is not a regular file. Save or export the trace as one file.")
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith((_ZIP_MAGIC, JLS_MAGIC)):
        hints.refuse(path, "this format states its own times and units")
    if start.startswith(_ZIP_MAGIC):
        return open_ppk2(path, hints)
    if start.startswith(JLS_MAGIC):
        return open_jls(path)
    if start.startswith(_JLS_1_MAGIC):
        raise TorporError(f"{path} is in JLS version 1. Export it as JLS version 2 or as CSV.")
    if path.suffix.lower() == ".ppk":
        raise TorporError(f"{path} is in Nordic's old .ppk format. Save it as .ppk2 or as CSV.")
    text = ParquetTable(path) if start.startswith(PARQUET_MAGIC) else TextFile(path)
    head = text.head()
    return open_labelled(text, hints) if is_labelled(head) else open_table(text, head, hints)
