"""Reads the checkpoint that a node of the first release leaves."""

from struct import calcsize, pack, unpack

from torpor_node.battery.fields import ledger_from_version_1
from torpor_node.memory.state import field_tag

_VERSION_1_FORMAT = "<11s11q"


def version_1_by_tag(content: bytes) -> "dict[bytes, bytes]":
    if len(content) != calcsize(_VERSION_1_FORMAT):
        return {}
    values = unpack(_VERSION_1_FORMAT, content)
    numbers = ledger_from_version_1(*values[5:8])
    numbers.update(zip(("generation", "remaining_nc", "age_ms", "resting"), values[1:]))
    numbers.update(zip(("cold_starts", "restart_streak", "faults", "last_fault"), values[8:]))
    saved = {field_tag(name): pack("<q", number) for name, number in numbers.items()}
    saved[field_tag("order")] = values[0]
    return saved
