"""The SQLite database of a network (docs/database.md)."""
