"""Lists as a fleet file gives them: a TOML array, or one string that fits a CSV cell."""

import re


def split_entries(value: object) -> list[str]:
    """Items of an array are not split, so that a path may hold a comma."""
    items = value if isinstance(value, list | tuple) else re.split(r"[,;\n]", str(value))
    return [entry for item in items if (entry := str(item).strip())]
