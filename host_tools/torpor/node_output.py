"""Output for commands that may list a million nodes."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.table import Column, Table

ROWS_SHOWN = 40


def print_json_with_nodes(summary: Mapping[str, Any], nodes: Iterable[Mapping[str, Any]]) -> None:
    """One object, with a line for each node: Python indents JSON five times as slowly."""
    encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    opening = json.dumps({**summary, "nodes": []}, indent=2, allow_nan=False).removesuffix("]\n}")
    sys.stdout.write(opening)
    sys.stdout.writelines(
        f"{',' if index else ''}\n    {encode(node)}" for index, node in enumerate(nodes)
    )
    sys.stdout.write("\n  ]\n}\n")


def figures_table(titles: Sequence[str], rows: Sequence[Sequence[str]], left_out: int = 0) -> Table:
    """A name, then figures on the right."""
    figures = (Column(title, justify="right") for title in titles[1:])
    table = Table(Column(titles[0], overflow="fold"), *figures, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    if left_out > 0:
        table.caption = f"and {left_out:,} more, which --json gives"
        table.caption_justify = "left"
    return table
