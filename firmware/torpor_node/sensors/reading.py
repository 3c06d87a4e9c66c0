"""A node's sample. One that reports only its battery loads no other code for it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node
    from torpor_node.sensors.settings import Values


def take_sample(node: "Node") -> "Values":
    """One value for each field, in units of its last decimal. A sensor that fails gives None."""
    settings = node.settings
    if "sensors" in settings:
        from torpor_node.sensors.sample import sample_sensors

        return sample_sensors(node)
    return [node.state.battery_mv or None]
