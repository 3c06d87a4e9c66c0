"""The two places for a program (flash_map.py). A slot is named by its first block.

To change programs: erase the other slot, first block first; write the program from MARK_BYTES on;
call `offer_program`; and sleep. The new one then runs on trial until `keep_program` or
`reject_program`. Power may fail at any point: the one write that decides is that of the rank.
"""

from hashlib import sha256
from struct import pack, unpack

from torpor_node.boot.flash_map import (
    BLANK,
    BOOTS_AT,
    DIGEST_AT,
    FIRST_SLOT_BLOCK,
    LARGEST_PROGRAM_BYTES,
    MARK_BYTES,
    RANK_BYTES,
    REJECTED_AT,
    SECOND_SLOT_BLOCK,
    SIZE_AT,
    TRIAL_AT,
)
from torpor_node.boot.raw_flash import read_raw, write_raw

_HASHED_AT_ONCE_BYTES = 1024
_THREE_CRASHES = 0xF8


def other_slot(slot: int) -> int:
    return FIRST_SLOT_BLOCK + SECOND_SLOT_BLOCK - slot


def program_size(slot: int) -> int:
    size: int = unpack("<I", read_raw(slot, SIZE_AT, 4))[0]
    return size


def program_digest(slot: int) -> bytes:
    """The program's identity, as its mark states it."""
    return bytes(read_raw(slot, DIGEST_AT, 32))


def is_on_trial(slot: int) -> bool:
    return read_raw(slot, TRIAL_AT, 1)[0] != 0


def rejection(slot: int) -> int:
    """Why this slot's program was rejected, or 0."""
    return read_raw(slot, REJECTED_AT, 1)[0] % BLANK


def digest_of(slot: int, size: int) -> bytes:
    digest = sha256()
    for start in range(0, size, _HASHED_AT_ONCE_BYTES):
        digest.update(read_raw(slot, MARK_BYTES + start, min(size - start, _HASHED_AT_ONCE_BYTES)))
    return bytes(digest.digest())


def is_whole(slot: int) -> bool:
    for _ in range(2):  # one bad read is no damage
        size = program_size(slot)
        if size <= LARGEST_PROGRAM_BYTES and digest_of(slot, size) == program_digest(slot):
            return True
    return False


def offer_program(running: int, size: int, digest: bytes) -> bool:
    """Put the other slot's program on trial from the next boot, if it has this SHA-256."""
    slot = other_slot(running)
    if size > LARGEST_PROGRAM_BYTES or digest_of(slot, size) != digest:
        return False
    write_raw(slot, SIZE_AT, pack("<I", size) + digest)
    write_raw(slot, 0, pack(">I", unpack(">I", read_raw(running, 0, RANK_BYTES))[0] - 1))
    return True


def keep_program(slot: int) -> None:
    write_raw(slot, TRIAL_AT, b"\0")


def mark_rejected(slot: int, reason: int) -> None:
    """The first reason stands. If the flash fails, the next start comes to the same verdict."""
    if not rejection(slot):
        _tried_writing(slot, REJECTED_AT, reason)


def reject_program(slot: int, reason: int) -> bool:
    """The other slot is to run. False, with no change, if it has nothing better."""
    other = other_slot(slot)
    if (rejection(other) and not is_on_trial(slot)) or not is_whole(other):
        return False
    mark_rejected(slot, reason)
    return True


def count_trial_boot(slot: int, number: int) -> bool:
    return _tried_writing(slot, BOOTS_AT + number, 0)


def count_crash(slot: int) -> bool:
    """Whether it is one too many: the seventh that has not been forgiven.

    The tally is the first byte after the trial's that is not zero, and a crash clears one bit.
    """
    at, tally = _tally(slot)
    tally = tally & (tally - 1) or tally
    return not _tried_writing(slot, at, tally) or not tally & (tally - 1)


def forgive_crashes(slot: int) -> None:
    """That uses up one of about 80 bytes, so it waits for three crashes. The last byte stays."""
    at, tally = _tally(slot)
    if tally <= _THREE_CRASHES and at < MARK_BYTES - 1:
        _tried_writing(slot, at, 0)


def _tally(slot: int) -> "tuple[int, int]":
    rest = bytes(read_raw(slot, BOOTS_AT, MARK_BYTES - BOOTS_AT)).lstrip(b"\0") or b"\0"
    return MARK_BYTES - len(rest), rest[0]


def _tried_writing(slot: int, at: int, value: int) -> bool:
    try:
        write_raw(slot, at, bytes((value,)))
    except OSError:
        return False
    return True
