"""How a network is doing now, worked out from its database."""
