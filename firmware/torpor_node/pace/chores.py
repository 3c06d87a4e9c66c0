"""What falls due at the end of a cycle, now and then. Each loads its code only if it does."""

from gc import collect

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def do_chores(node: "Node") -> None:
    state = node.state
    if state.age_ms >= state.review_at_ms:
        from torpor_node.pace.review import review

        collect()  # an ordinary wake fits the heap without
        review(node)
    if state.age_ms >= state.save_at_ms:
        from torpor_node.memory.checkpoint import save_checkpoint

        save_checkpoint(state)
