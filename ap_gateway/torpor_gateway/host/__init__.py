"""Events for the host, and the host's commands."""
