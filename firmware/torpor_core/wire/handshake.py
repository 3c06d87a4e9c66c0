"""How a session starts, and the broadcasts that a session lets a node read.

The gateway answers a join, or an uplink in a session that it does not know, with an offer. The
session key depends on that very frame and on a number that the gateway never uses twice. So the
key is new if either side is fresh, and neither side needs a frame counter in flash.
"""

from struct import pack, unpack_from

from torpor_core.wire.ccm import seal, unseal
from torpor_core.wire.frames import BROADCAST, JOIN, KIND_MASK, OFFER, counted_nonce
from torpor_core.wire.keying import derive
from torpor_core.wire.sizes import BROADCAST_HEADER_BYTES

FRESH_BYTES = 8  # of a node's join number and of a gateway's id
_JOIN_HEADER_BYTES = 4 + FRESH_BYTES
_OFFER_HEADER_BYTES = 1 + FRESH_BYTES + 4


def fresh_number(key: bytes, generation: int, starts: int, entropy: bytes) -> bytes:
    """New as long as any of the flash generation, the count of starts and the entropy is."""
    return derive(key, b"F", pack(">QQ", generation, starts) + entropy)[:FRESH_BYTES]


def encode_join(device_key: bytes, sender: bytes, fresh: bytes) -> bytes:
    """Nothing is encrypted, so a repeated number could only repeat the whole frame."""
    return seal(device_key, bytes((JOIN,)) + fresh, bytes((JOIN,)) + sender + fresh, b"")


def join_is_authentic(device_key: bytes, frame: bytes) -> bool:
    nonce = bytes((JOIN,)) + frame[4:_JOIN_HEADER_BYTES]
    return unseal(device_key, nonce, frame, _JOIN_HEADER_BYTES) == b""


def encode_offer(
    device_key: bytes, gateway_id: bytes, serial: int, request: bytes, flags: int = 0
) -> "tuple[bytes, bytes]":
    """The frame and the session key."""
    header = bytes((OFFER | flags,)) + gateway_id + pack(">I", serial)
    session_key = derive(device_key, b"S", header + request)
    return seal(session_key, bytes((OFFER,)), header, b""), session_key


def decode_offer(device_key: bytes, request: bytes, frame: bytes) -> "tuple[bytes, bytes] | None":
    """The session key and the gateway's id, if this answers our own `request`."""
    session_key = derive(device_key, b"S", frame[:_OFFER_HEADER_BYTES] + request)
    if unseal(session_key, bytes((OFFER,)), frame, _OFFER_HEADER_BYTES) is None:
        return None
    return session_key, frame[1 : 1 + FRESH_BYTES]


def offer_serial(frame: bytes) -> int:
    return int.from_bytes(frame[1 + FRESH_BYTES : _OFFER_HEADER_BYTES], "big")


def broadcast_key(shared_key: bytes, gateway_id: bytes) -> bytes:
    return derive(shared_key, b"B", gateway_id)


def encode_broadcast(key: bytes, counter: int, schedule: bytes) -> bytes:
    header = counted_nonce(BROADCAST, counter)
    return seal(key, header, header, schedule)


def decode_broadcast(key: bytes, least_counter: int, frame: bytes) -> "tuple[int, bytes] | None":
    """The counter and the packed schedule."""
    if len(frame) < BROADCAST_HEADER_BYTES or frame[0] & KIND_MASK != BROADCAST:
        return None
    counter = unpack_from(">I", frame, 1)[0]
    schedule = unseal(key, counted_nonce(BROADCAST, counter), frame, BROADCAST_HEADER_BYTES)
    return None if schedule is None or counter < least_counter else (counter, schedule)
