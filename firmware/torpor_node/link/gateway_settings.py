"""Apart from gateways.py, since a node away from its first gateway loads this at every wake."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.settings import NodeSettings


def use_gateway(settings: "NodeSettings", place: int) -> None:
    """Its channel, its keys, and what follows from them."""
    settings.update(settings["gateways"][place])  # type: ignore[typeddict-item]
