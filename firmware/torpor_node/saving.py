"""Before a restart that the node makes itself."""

from torpor_node.memory.checkpoint import save_checkpoint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def save_for_restart(node: "Node") -> None:
    """All that only RTC memory holds goes to flash, so a start from there loses nothing."""
    if "watch" in node.settings:
        from torpor_node.sensors.events import note_totals, recall_totals

        switches = node.settings["watch"]["switches"]
        recall_totals(node.state, switches)  # this start may have failed before it did that
        note_totals(node.state, switches)
    if "history" in node.settings:
        from torpor_node.history.pages import close_page

        close_page(node)
    save_checkpoint(node.state, False)
