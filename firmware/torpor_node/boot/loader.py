"""Runs the program of the better slot. Every wake loads this first, and no update replaces it."""

from io import BytesIO
from struct import unpack_from
from sys import path

from flashbdev import bdev
from machine import DEEPSLEEP_RESET, WDT, reset_cause
from vfs import mount

from torpor_node.boot.flash_map import (
    BLANK,
    FIRST_SLOT_BLOCK,
    MARK_BYTES,
    PROGRAM_HEADER_BYTES,
    RANK_BYTES,
    REJECTED_AT,
    SECOND_SLOT_BLOCK,
    TRIAL_AT,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_IN_GOOD_STANDING = b"\xff\0"  # neither rejected nor on trial
_LOADING_MS = 20_000  # the program sets the watchdog anew


def _read(block: int, offset: int, size: int) -> bytearray:
    content = bytearray(size)
    bdev.readblocks(block, content, offset)
    return content


class Program:
    """As much of a filesystem as `import` needs."""

    def __init__(self, block: int) -> None:
        self.block = block
        self.mark = _read(block, 0, MARK_BYTES + PROGRAM_HEADER_BYTES)

    def mount(self, *_: bool) -> None:
        size = unpack_from("<H", self.mark, MARK_BYTES + 2)[0]
        self._table = _read(self.block, MARK_BYTES + PROGRAM_HEADER_BYTES, size)

    def umount(self) -> None:
        pass

    def stat(self, name: str) -> "tuple[int, ...]":
        """Raises for a missing file. Gives its offset and length where the times would be."""
        key = name.encode() + b"\0"
        return (0,) * 8 + unpack_from("<II", self._table, self._table.index(key) + len(key))

    def open(self, name: str, _: str) -> BytesIO:
        status = self.stat(name)
        return BytesIO(_read(self.block, MARK_BYTES + status[8], status[9]))


def boot() -> None:
    """What is raised outside the `try`, or in the guard, ends in the deep sleep of main.py."""
    WDT(timeout=_LOADING_MS)
    program, other = Program(FIRST_SLOT_BLOCK), Program(SECOND_SLOT_BLOCK)
    if program.mark[REJECTED_AT] != BLANK or (
        other.mark[REJECTED_AT] == BLANK and other.mark[:RANK_BYTES] < program.mark[:RANK_BYTES]
    ):
        program, other = other, program
    try:
        if (
            program.mark[REJECTED_AT : TRIAL_AT + 1] != _IN_GOOD_STANDING
            or reset_cause() != DEEPSLEEP_RESET
        ):
            from torpor_node.boot.guard import admit

            if not admit(program.block):
                program = other
        mount(program, "/p")
        path[:0] = ["/p", ".frozen"]
        wake: "Any" = __import__("torpor_wake")
        wake.run_node(wake.SETTINGS, program.block)
    except BaseException as error:
        from torpor_node.boot.guard import catch

        catch(program.block, error)
