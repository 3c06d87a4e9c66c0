"""Host tools for Torpor networks."""
