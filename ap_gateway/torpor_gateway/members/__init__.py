"""What the gateway keeps for each node: its session, settings and update."""
