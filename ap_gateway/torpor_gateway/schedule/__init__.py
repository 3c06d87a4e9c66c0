"""From the nodes' demands to the schedule that they all follow. No I/O."""
