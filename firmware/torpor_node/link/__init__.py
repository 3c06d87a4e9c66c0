"""The node's side of the radio protocol: joining, uplinks and their answers."""
