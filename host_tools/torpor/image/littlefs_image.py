"""Files in a littlefs image, as MicroPython's ESP32 port mounts it.

A node's image is laid out for a quick boot, by littlefs's ordinary operations. littlefs keeps a
folder as a log in a pair of blocks, sorted by name, and reads that log at every look-up. So the
root is split after main.py, and the logs are compacted.

Placeholder files keep littlefs off the raw blocks (torpor_node/boot/flash_map.py), and would set
them free if they were deleted or rewritten. So their folder is named "..", which no listing shows
and no path reaches.
"""

import zlib
from collections.abc import Mapping
from functools import cache, lru_cache
from itertools import pairwise
from string import ascii_letters
from typing import Any

from littlefs import LittleFS, UserContext

from torpor_node.boot.flash_map import BLOCK_BYTES, END_BLOCK, JOURNAL_BLOCK, SCRATCH_BLOCK

LITTLEFS_OPTIONS: dict[str, Any] = {
    "block_size": BLOCK_BYTES,
    "read_size": 32,
    "prog_size": 32,
    "lookahead_size": 32,
    "cache_size": 128,
    "block_cycles": 100,
    "name_max": 255,
}

_RESERVED_FOLDER = "~}"  # until it is hidden
_BLANK_BLOCK = b"\xff" * BLOCK_BYTES
_TEMPLATE_BLOCKS = END_BLOCK + 4
_MAIN = "main.py"
_AFTER_MAIN = "z"
# The first blocks of the pairs that hold the logs.
_FIRST_LOG, _SECOND_LOG, _RESERVED_LOG = 0, 2, END_BLOCK + 2
_LONGEST_ATTRIBUTE = bytes(1000)
# littlefs reads a log forwards, 128 bytes at a time, and then searches it backwards. With main.py
# in a block of its own, and this padding, what a boot seeks is in the last piece. It saves 1.8 ms.
_INLINE_BYTES = 32
_FIRST_LOGS_PADDING, _RESERVED_LOGS_PADDING = bytes(72), bytes(4)


def reserved_path(block: int) -> str:
    """What stands for a raw block among a device's files."""
    if block < SCRATCH_BLOCK:
        return f"state_{block}"
    return f"reserved/{ascii_letters[block - SCRATCH_BLOCK]}"


_BLOCK_OF = {reserved_path(block): block for block in range(JOURNAL_BLOCK, END_BLOCK)}


def reserved_files(first_block: int, content: bytes) -> dict[str, bytes]:
    """What puts `content` into the raw blocks, when given to `build_filesystem`."""
    return {
        reserved_path(first_block + start // BLOCK_BYTES): content[start : start + BLOCK_BYTES]
        for start in range(0, len(content), BLOCK_BYTES)
    }


def build_filesystem(files: Mapping[str, bytes], block_count: int) -> bytes:
    """MicroPython mounts it only if `block_count` fills the partition exactly.

    If any of the files stands for a raw block, all the raw blocks are reserved.
    """
    raw = {_BLOCK_OF[path]: content for path, content in files.items() if path in _BLOCK_OF}
    ordinary = tuple((path, content) for path, content in files.items() if path not in _BLOCK_OF)
    image = bytearray(_image_of(ordinary, block_count, bool(raw)))
    for block, content in raw.items():
        start = block * BLOCK_BYTES
        image[start : start + BLOCK_BYTES] = (content + _BLANK_BLOCK)[:BLOCK_BYTES]
    return bytes(image)


@lru_cache(maxsize=8)  # nodes differ only in their raw blocks
def _image_of(files: tuple[tuple[str, bytes], ...], block_count: int, reserve: bool) -> bytes:
    context = UserContext(block_count * BLOCK_BYTES)
    if reserve:
        context.buffer[: _TEMPLATE_BLOCKS * BLOCK_BYTES] = _template()
        filesystem = LittleFS(context, block_count=0, inline_max=_INLINE_BYTES, **LITTLEFS_OPTIONS)
        filesystem.fs_grow(block_count)
        filesystem.setattr("/", "p", _FIRST_LOGS_PADDING)
    else:
        filesystem = LittleFS(context=context, block_count=block_count, **LITTLEFS_OPTIONS)
    for path, content in files:
        _write(filesystem, path, content)
    if reserve:
        _compact(filesystem, context, _MAIN, _FIRST_LOG)
        _compact(filesystem, context, max(path for path, _ in files), _SECOND_LOG)
    filesystem.unmount()
    return bytes(context.buffer)


def _write(filesystem: LittleFS, path: str, content: bytes) -> None:
    if folder := path.rpartition("/")[0]:
        filesystem.makedirs(folder, exist_ok=True)
    with filesystem.open(path, "wb") as file:
        file.write(content)


def _compact(filesystem: LittleFS, context: UserContext, path: str, log: int) -> None:
    """littlefs shortens a log only when it is full. `path` is of a file in it."""

    def revisions() -> list[bytearray]:
        starts = (BLOCK_BYTES * block for block in (log, log + 1))
        return [context.buffer[start : start + 4] for start in starts]

    before = revisions()
    for _ in range(BLOCK_BYTES // LITTLEFS_OPTIONS["prog_size"]):
        filesystem.removeattr(path, "x")
        if revisions() != before:
            return


def _split_root(filesystem: LittleFS, context: UserContext) -> None:
    """A log of over half a block is cut in the middle: here, after the superblock and main.py."""
    _write(filesystem, _MAIN, b"")
    _write(filesystem, _AFTER_MAIN, b"")
    for path in (_MAIN, _AFTER_MAIN):
        filesystem.setattr(path, "y", _LONGEST_ATTRIBUTE)
    _compact(filesystem, context, _MAIN, _FIRST_LOG)
    filesystem.removeattr(_MAIN, "y")
    filesystem.remove(_AFTER_MAIN)


def _leave_traces_of_a_move(filesystem: LittleFS) -> None:
    """Mounting searches each log backwards for such a trace, and to its start if there is none."""
    paths = ("a", "z", f"{_RESERVED_FOLDER}/moved")
    _write(filesystem, paths[0], b"")
    for old, new in pairwise(paths):
        filesystem.rename(old, new)
    filesystem.remove(paths[-1])


def _hide_folder(log: memoryview) -> None:
    """Renames it in the log's first commit, which ends in a CRC-32 without the final inversion."""

    def checksum(end: int) -> bytes:
        return (zlib.crc32(log[:end]) ^ 0xFFFFFFFF).to_bytes(4, "little")

    end = next(end for end in range(8, BLOCK_BYTES - 4) if log[end : end + 4] == checksum(end))
    before, _, after = bytes(log[:end]).partition(_RESERVED_FOLDER.encode())
    log[:end] = before + b".." + after
    log[end : end + 4] = checksum(end)


@cache
def _template() -> bytes:
    """A small filesystem with each placeholder in its own block, and those blocks blank."""
    context = UserContext(_TEMPLATE_BLOCKS * BLOCK_BYTES)
    filesystem = LittleFS(context=context, block_count=_TEMPLATE_BLOCKS, **LITTLEFS_OPTIONS)

    def holds(block: int, path: str) -> bool:
        return context.buffer.startswith(path.encode() + b"\0", block * BLOCK_BYTES)

    # littlefs hands blocks out in turn, from a start of its own choice: go round to the last two.
    for _ in range(_TEMPLATE_BLOCKS):
        if not holds(_TEMPLATE_BLOCKS - 3, "filler"):
            _write(filesystem, "filler", b"filler".ljust(BLOCK_BYTES, b"\0"))
            filesystem.remove("filler")
    context.buffer[2 * BLOCK_BYTES :] = _BLANK_BLOCK * (_TEMPLATE_BLOCKS - 2)
    filesystem.mkdir(_RESERVED_FOLDER)
    _split_root(filesystem, context)
    for name, block in zip(ascii_letters, _BLOCK_OF.values(), strict=True):
        path = f"{_RESERVED_FOLDER}/{name}"
        _write(filesystem, path, path.encode().ljust(BLOCK_BYTES, b"\0"))
        if not holds(block, path):
            raise RuntimeError("this version of littlefs does not place files in turn")
        context.buffer[block * BLOCK_BYTES : (block + 1) * BLOCK_BYTES] = _BLANK_BLOCK
    filesystem.setattr(f"{_RESERVED_FOLDER}/a", "p", _RESERVED_LOGS_PADDING)
    _leave_traces_of_a_move(filesystem)
    _compact(filesystem, context, f"{_RESERVED_FOLDER}/a", _RESERVED_LOG)
    _compact(filesystem, context, _RESERVED_FOLDER, _SECOND_LOG)
    filesystem.unmount()
    for block in (_SECOND_LOG, _SECOND_LOG + 1):
        _hide_folder(memoryview(context.buffer)[block * BLOCK_BYTES :][:BLOCK_BYTES])
    return bytes(context.buffer)
