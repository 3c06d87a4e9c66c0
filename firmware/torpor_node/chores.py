"""What falls due at the end of a cycle, now and then. Each loads its code only if it does."""

from gc import collect

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def do_chores(node: "Node") -> None:
    state, settings = node.state, node.settings
    if state.now_ms >= state.review_at_ms:
        from torpor_node.pace.review import review

        collect()  # an ordinary wake fits the heap without
        review(node)
        if "sensors" in settings and state.benched_sensors:
            from torpor_node.sensors.care import review_sensors

            review_sensors(state)
        if "owner_key" in settings and (state.update_state or state.now_ms >= state.check_at_ms):
            from torpor_node.update.steps import review_update

            review_update(node)
    if state.now_ms >= state.save_at_ms:
        from torpor_node.memory.checkpoint import save_checkpoint

        save_checkpoint(state)
