"""Fleet files: `load_fleet` reads TOML or a CSV node list, `parse_fleet` reads TOML text."""

from pathlib import Path

from torpor.fleet.model import Fleet, Network, Node

__all__ = ["Fleet", "Network", "Node", "load_fleet", "parse_fleet"]

# The reader is imported late: it checks lifetimes with torpor.costs, which imports this package.


def load_fleet(path: Path | str) -> Fleet:
    """Read a fleet file, or a CSV of nodes with the default network settings."""
    from torpor.fleet.files import read_fleet

    return read_fleet(Path(path))


def parse_fleet(toml_text: str, folder: Path | None = None) -> Fleet:
    """`folder` is where the board, sensor and node list files that the text names lie."""
    from torpor.fleet.files import fleet_from_toml

    return fleet_from_toml(toml_text, folder, None)
