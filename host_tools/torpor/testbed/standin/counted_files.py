"""Under MicroPython: charges for what `import` does, and hands it bytecode with counters.

The real importer searches the real filesystem, and the file is really read. What then runs is a
copy that the testbed has put counters into (runner/counters.py).
"""

import builtins
import gc
import sys
from binascii import hexlify
from hashlib import sha256

import chip_times
import vfs
import wire
from link import link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

host = vfs.VfsPosix()

_real_import, _real_open = builtins.__import__, builtins.open
_piece = bytearray(512)
_for_importer = True  # whoever reaches a filesystem but through `plainly`


def plainly(action: "Any", *arguments: object, **options: object) -> "Any":
    """For the firmware's own use of files, which gets them as they are."""
    global _for_importer
    before, _for_importer = _for_importer, False
    try:
        return action(*arguments, **options)
    finally:
        _for_importer = before


def import_module(name: str, *arguments: "Any") -> "Any":
    link.spend(0)  # a Ctrl-C may come here, and a chip that has stopped loads nothing more
    if name in wire.SOUGHT_IN_FILES and name in sys.modules:
        standin = sys.modules.pop(name)
        try:
            _real_import(name)  # for the search
        finally:
            sys.modules[name] = standin
    return _real_import(name, *arguments)


def install() -> None:
    setattr(builtins, wire.COUNTER_NAMES[0], link)
    builtins.__import__ = import_module  # type: ignore[assignment]
    builtins.open = lambda *arguments, **options: plainly(_real_open, *arguments, **options)


def charge_compiling(size: int) -> None:
    duration_us = chip_times.COMPILE_US + size * chip_times.COMPILE_NS_PER_BYTE // 1000
    link.charge(wire.COMPILING, duration_us)


class Counted:
    """Stands in front of any filesystem."""

    def __init__(self, filesystem: "Any") -> None:
        self._filesystem = filesystem
        self._is_littlefs = isinstance(filesystem, vfs.VfsLfs2)

    def __getattr__(self, name: str) -> object:
        return getattr(self._filesystem, name)

    def stat(self, path: str) -> object:
        before_us = link.littlefs_us
        link.littlefs_us += chip_times.LOOKUP_US
        status = self._filesystem.stat(path)
        if _for_importer and self._is_littlefs:  # the importer skips a second search, for the date
            link.littlefs_us = (before_us + link.littlefs_us) // 2
        return status

    def open(self, path: str, mode: str) -> object:
        link.littlefs_us += chip_times.LOOKUP_US
        file = self._filesystem.open(path, mode)
        if not _for_importer:
            return file
        if path.endswith(".py"):
            charge_compiling(file.seek(0, 2))
            file.seek(0)
        return self._with_counters(file) if path.endswith(".mpy") else file

    def _with_counters(self, file: "Any") -> object:
        digest, size = sha256(), 0
        while count := file.readinto(_piece):
            digest.update(memoryview(_piece)[:count])
            size += count
        name = hexlify(digest.digest()[:10]).decode()
        place = link.boot["counted"] + "/" + name
        try:
            host.stat(place)
        except OSError:
            _hand_over(file, place + wire.UNCOUNTED_SUFFIX)
            link.ask(wire.ADD_COUNTERS, 0, name.encode())
        file.close()
        link.charge_import()
        link.charge(wire.LOADING, size * chip_times.LOAD_NS_PER_BYTE // 1000)
        link.garbage_bytes += size * chip_times.HEAP_BYTES_PER_MPY_BYTE
        if "ballast" in link.scratch:
            _make_room(host.stat(place)[6] - size)
        return host.open(place, "rb")


def _hand_over(file: "Any", place: str) -> None:
    littlefs_us = link.littlefs_us
    file.seek(0)
    with host.open(place, "wb") as copy:
        while count := file.readinto(_piece):
            copy.write(_piece, count)
    link.littlefs_us = littlefs_us


def _make_room(size: int) -> None:
    """Counters must not count against a heap of a set size."""
    owed = link.scratch.get("owed_bytes", wire.BALLAST_PIECE_BYTES // 2) + size
    pieces, link.scratch["owed_bytes"] = divmod(owed, wire.BALLAST_PIECE_BYTES)
    del link.scratch["ballast"][:pieces]
    gc.collect()
