"""Every key comes from the network's master key, so a gateway knows nodes flashed after it."""

from hashlib import sha256

KEY_BYTES = 16
MAX_ADDRESS = 1000  # bounds the gateway's roster; addresses start at 1


def derive(key: bytes, purpose: bytes, context: bytes = b"") -> bytes:
    """Truncated SHA-256. `key` and `purpose` have fixed lengths, so inputs cannot be confused."""
    digest: bytes = sha256(key + purpose + context).digest()
    return digest[:KEY_BYTES]


def node_key(master_key: bytes, address: int) -> bytes:
    return derive(master_key, b"N", address.to_bytes(2, "big"))


def address_check(master_key: bytes, address: int) -> int:
    """A byte sent with the address, which tells our nodes from a neighbouring network's."""
    return derive(master_key, b"A", address.to_bytes(2, "big"))[0]


def group_key(master_key: bytes) -> bytes:
    return derive(master_key, b"G")


def network_id(master_key: bytes) -> bytes:
    """Public: tells a host whether a gateway has its keys."""
    return derive(master_key, b"I")[:4]
