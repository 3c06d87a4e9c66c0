"""Rebuilds a program from an older one and a patch (torpor_core/wire/update_format.py). No I/O."""

from struct import unpack

from torpor_core.wire.update_format import STEP_BYTES, STEP_FORMAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

_PIECE_BYTES = 256


def patched(
    read_patch: "Callable[[int], bytes]",
    read_old: "Callable[[int, int], bytearray]",
    old_bytes: int,
    new_bytes: int,
) -> "Iterator[bytes]":
    """Exactly `new_bytes` in small pieces, or a ValueError. `read_old` takes offset and size."""

    def exactly(size: int) -> bytes:
        data = read_patch(size)
        if len(data) != size:
            raise ValueError("patch")
        return data

    old_at = 0
    while new_bytes:
        added, fresh, jump = unpack(STEP_FORMAT, exactly(STEP_BYTES))
        new_bytes -= added + fresh
        if new_bytes < 0 or (added and not 0 <= old_at <= old_bytes - added):
            raise ValueError("patch")
        while added:
            size = min(added, _PIECE_BYTES)
            piece, change = read_old(old_at, size), exactly(size)
            if change != bytes(size):
                for index, step in enumerate(change):
                    piece[index] = piece[index] + step & 0xFF
            yield bytes(piece)
            old_at += size
            added -= size
        while fresh:
            size = min(fresh, _PIECE_BYTES)
            yield exactly(size)
            fresh -= size
        old_at += jump
        yield b""  # so that the caller sees every step, and can feed its watchdog
