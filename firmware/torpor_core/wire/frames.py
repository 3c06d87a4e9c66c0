"""Uplinks and their feedback: the frames of an ordinary wake (docs/reference/protocol.md).

A frame's first byte holds the version (bits 7:6), the kind (5:3) and flags (2:0). Every nonce
starts with the kind, so frames of different kinds never share one.
"""

from struct import pack, unpack_from

from torpor_core.wire.ccm import seal, unseal
from torpor_core.wire.sizes import LAST_COUNTER, UPLINK_HEADER_BYTES

KIND_MASK = 0xF8
JOIN = 0x40
UPLINK = 0x48
FEEDBACK = 0x50
OFFER = 0x58
BROADCAST = 0x60

WANTS_FEEDBACK = 1  # flags of an uplink
HAS_REPORT = 2
HAS_PARTS = 4
HAS_SCHEDULE = 1  # flags of a feedback, in the order of their parts
HAS_ORDER = 2
HAS_CLOCK = 4
READS_PARTS = 1  # flags of an offer
KEEPS_READINGS = 2  # on flash, and its answers say which

_EXACT_DELAY_MS = 128
_COARSE_DELAY_STEP_MS = 64


def counted_nonce(kind: int, counter: int) -> bytes:
    return pack(">BI", kind, counter)


def sender_of(frame: bytes) -> "tuple[int, int]":
    """The address and its check byte, from an uplink or a join."""
    return unpack_from(">HB", frame, 1)


def encode_uplink(
    key: bytes, sender: bytes, counter: int, flags: int, epoch: int, delay_ms: int, body: bytes
) -> bytes:
    """`sender` is address and check byte; `delay_ms` runs from the sample to the frame's start."""
    if delay_ms > _EXACT_DELAY_MS:
        delay_ms = min(_EXACT_DELAY_MS + (delay_ms - _EXACT_DELAY_MS) // _COARSE_DELAY_STEP_MS, 255)
    header = pack(">B3sH", UPLINK | flags, sender, counter & 0xFFFF)
    return seal(key, counted_nonce(UPLINK, counter), header, bytes((epoch, delay_ms)) + body)


def decode_uplink(
    key: bytes, least_counter: int, frame: bytes
) -> "tuple[int, int, int, bytes] | None":
    """Counter, epoch, delay in ms and body.

    Only the counter's low half is on the air. It is taken to be the first match from
    `least_counter` on, so a replayed frame meets the wrong nonce and fails.
    """
    counter = least_counter + ((unpack_from(">H", frame, 4)[0] - least_counter) & 0xFFFF)
    plain = unseal(key, counted_nonce(UPLINK, counter), frame, UPLINK_HEADER_BYTES)
    if plain is None or len(plain) < 2 or counter > LAST_COUNTER:
        return None
    delay_ms = plain[1]
    if delay_ms > _EXACT_DELAY_MS:
        delay_ms = _EXACT_DELAY_MS + (delay_ms - _EXACT_DELAY_MS) * _COARSE_DELAY_STEP_MS
    return counter, plain[0], delay_ms, plain[2:]


def encode_feedback(key: bytes, counter: int, flags: int, body: bytes) -> bytes:
    """It needs no address: only the uplink with this key and counter can open it."""
    return seal(key, counted_nonce(FEEDBACK, counter), bytes((FEEDBACK | flags,)), body)


def decode_feedback(key: bytes, counter: int, frame: bytes) -> "bytes | None":
    return unseal(key, counted_nonce(FEEDBACK, counter), frame, 1)
