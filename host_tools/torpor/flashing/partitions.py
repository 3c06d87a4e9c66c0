"""ESP-IDF's partition table, and where MicroPython looks for its filesystem."""

import hashlib
import struct
from dataclasses import dataclass

from torpor.errors import TorporError

TABLE_OFFSET = 0x8000
TABLE_BYTES = 0xC00
SECTOR_BYTES = 4096
ENTRY_MAGIC = b"\xaa\x50"
_DIGEST_MAGIC = b"\xeb\xeb"
_ENTRY = struct.Struct("<2sBBII16sI")
_APP, _DATA = 0, 1


@dataclass(frozen=True, slots=True)
class Partition:
    label: str
    kind: int
    offset: int
    size: int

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


def parse_table(raw: bytes) -> PartitionTable:
    entries = []
    for start in range(0, len(raw) - _ENTRY.size + 1, _ENTRY.size):
        row = raw[start : start + _ENTRY.size]
        magic, kind, _, offset, size, label, _ = _ENTRY.unpack(row)
        digest = hashlib.md5(raw[:start], usedforsecurity=False).digest()
        if magic == _DIGEST_MAGIC and row[16:] != digest:
            raise TorporError("its partition table fails its checksum")
        if magic != ENTRY_MAGIC:
            break
        entries.append(Partition(label.split(b"\0")[0].decode("latin-1"), kind, offset, size))
    if not any(entry.kind == _APP for entry in entries):
        raise TorporError("its partition table has no application")
    free_from = TABLE_OFFSET + SECTOR_BYTES
    for entry in sorted(entries, key=lambda entry: entry.offset):
        if entry.offset < free_from or entry.offset % SECTOR_BYTES:
            raise TorporError("its partitions overlap or are not aligned")
        free_from = entry.end
    return PartitionTable(tuple(entries))
