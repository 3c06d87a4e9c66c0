"""Which probe is which, where several share a wire and the fleet file gives no ROM codes.

The first time that all are there, they take their places in the order of their codes, which are
kept in flash. So a probe that fails moves no other, and a new one takes the place that fell vacant.
"""

from _onewire import crc8, readbit, writebit

from torpor_node.memory.state import save_soon
from torpor_node.sensors.drivers.wire import ask_probe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import Pin

    from torpor_node.memory.state import State

_SEARCH_ROM = b"\xf0"
_MOST_PROBES = 16  # ends a search that noise keeps going


def probe_at(pin: "Pin", places: "tuple[int, int, int]", state: "State", proven: int) -> bytes:
    """`places` in State.probe_codes: the start of the wire's codes, this probe's, and their end."""
    first, own, end = places
    codes = state.probe_codes
    rom = codes[own : own + 8]
    if proven or (rom[0] and _follow(pin, rom)[0] == rom):
        return rom
    found = search_probes(pin)
    known = [codes[start : start + 8] for start in range(first, end, 8)]
    if len(found) != len(known):
        raise OSError("probe count")
    new = [rom for rom in found if rom not in known]
    known = [rom if rom in found else new.pop(0) for rom in known]
    state.probe_codes = codes = codes[:first] + b"".join(known) + codes[end:]
    save_soon(state)
    return codes[own : own + 8]


def search_probes(pin: "Pin") -> "list[bytes]":
    """The ROM codes on the wire, in order."""
    found: "list[bytes]" = []
    paths = [bytes(8)]
    while paths and len(found) < _MOST_PROBES:
        path = paths.pop()
        rom, forks = _follow(pin, path)
        found.append(rom)
        # A path ends in zeros after the fork that it was made for; the forks before are known.
        paths += [fork for fork in forks if _as_number(fork) > _as_number(path)]
    return sorted(found)


def _as_number(rom: bytes) -> int:
    return int.from_bytes(rom, "little")


def _follow(pin: "Pin", path: bytes) -> "tuple[bytes, list[bytes]]":
    """One pass of the search, which takes the bit of `path` wherever probes differ.

    Returns the code that it came to, and a path for each fork where it took the 0.
    """
    ask_probe(pin, _SEARCH_ROM, 0)
    rom = bytearray(8)
    forks = []
    for position in range(64):
        at, mask = position >> 3, 1 << (position & 7)
        bit = readbit(pin)
        if bit == readbit(pin):
            bit = path[at] & mask and 1
            if not bit:
                fork = bytearray(rom)
                fork[at] |= mask
                forks.append(bytes(fork))
        rom[at] |= bit * mask
        writebit(pin, bit)
    if crc8(rom) or not rom[0]:
        raise OSError("bad CRC")
    return bytes(rom), forks
