"""Numbers that a node has not used before, whatever it has forgotten."""

from struct import pack

from torpor_core.wire.handshake import fresh_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def fresh_bytes(node: "Node") -> bytes:
    """Eight, which are new in each cycle even if the hardware's generator repeats itself."""
    state, settings = node.state, node.settings
    entropy = pack("<q", state.draws) + node.port.entropy(16)
    return fresh_number(settings["key"], settings["generation"], state.cold_starts, entropy)
