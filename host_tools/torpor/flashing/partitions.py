"""ESP-IDF's partition table, and where MicroPython looks for its filesystem."""

import hashlib
import struct
from dataclasses import dataclass, replace

from torpor.errors import TorporError

TABLE_OFFSET = 0x8000
TABLE_BYTES = 0xC00
SECTOR_BYTES = 4096
ENTRY_MAGIC = b"\xaa\x50"
_DIGEST_MAGIC = b"\xeb\xeb"
_ENTRY = struct.Struct("<2sBBII16sI")
_APP, _DATA = 0, 1
_FILES, _OUR_OWN = 0x81, 0x40  # subtypes of data


@dataclass(frozen=True, slots=True)
class Partition:
    label: str
    kind: int
    offset: int
    size: int
    subtype: int = _FILES
    flags: int = 0

    @property
    def end(self) -> int:
        return self.offset + self.size


@dataclass(frozen=True, slots=True)
class PartitionTable:
    entries: tuple[Partition, ...]

    @property
    def app(self) -> Partition:
        """The one that MicroPython's makeimg.py fills."""
        return next(entry for entry in self.entries if entry.kind == _APP)

    @property
    def end(self) -> int:
        return max(entry.end for entry in self.entries)

    def data(self, label: str) -> Partition | None:
        return next((e for e in self.entries if e.kind == _DATA and e.label == label), None)

    def filesystem(self, flash_bytes: int) -> Partition:
        """Without a `vfs` entry, MicroPython takes all flash after the last partition (main.c)."""
        return self.data("vfs") or Partition("vfs", _DATA, self.end, flash_bytes - self.end)

    def without(self, label: str) -> "PartitionTable":
        return PartitionTable(tuple(e for e in self.entries if e != self.data(label)))

    def with_filesystem(self, area: Partition, label: str = "", size: int = 0) -> "PartitionTable":
        """The last `size` bytes of `area` become a partition of their own."""
        rows = [replace(area, size=area.size - size)]
        rows += [Partition(label, _DATA, area.end - size, size, _OUR_OWN)] if size else []
        return PartitionTable((*self.without("vfs").entries, *rows))

    def encode(self) -> bytes:
        rows = b"".join(
            _ENTRY.pack(
                ENTRY_MAGIC, e.kind, e.subtype, e.offset, e.size, e.label.encode("latin-1"), e.flags
            )
            for e in sorted(self.entries, key=lambda entry: entry.offset)
        )
        digest = hashlib.md5(rows, usedforsecurity=False).digest()
        return (rows + _DIGEST_MAGIC.ljust(16, b"\xff") + digest).ljust(TABLE_BYTES, b"\xff")


def parse_table(raw: bytes) -> PartitionTable:
    entries = []
    for start in range(0, len(raw) - _ENTRY.size + 1, _ENTRY.size):
        row = raw[start : start + _ENTRY.size]
        magic, kind, subtype, offset, size, label, flags = _ENTRY.unpack(row)
        digest = hashlib.md5(raw[:start], usedforsecurity=False).digest()
        if magic == _DIGEST_MAGIC and row[16:] != digest:
            raise TorporError("its partition table fails its checksum")
        if magic != ENTRY_MAGIC:
            break
        name = label.split(b"\0")[0].decode("latin-1")
        entries.append(Partition(name, kind, offset, size, subtype, flags))
    if not any(entry.kind == _APP for entry in entries):
        raise TorporError("its partition table has no application")
    free_from = TABLE_OFFSET + SECTOR_BYTES
    for entry in sorted(entries, key=lambda entry: entry.offset):
        if entry.offset < free_from or entry.offset % SECTOR_BYTES:
            raise TorporError("its partitions overlap or are not aligned")
        free_from = entry.end
    return PartitionTable(tuple(entries))
