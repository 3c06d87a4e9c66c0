"""Checks a real board through its REPL, and measures its timing."""
