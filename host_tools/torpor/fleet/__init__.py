"""Fleet files: `load_fleet` reads TOML or a CSV node list, `parse_fleet` reads TOML text."""

from pathlib import Path

from torpor.fleet.files import fleet_from_toml, read_fleet
from torpor.fleet.model import Fleet, Gateway, Network, Node

__all__ = ["Fleet", "Gateway", "Network", "Node", "load_fleet", "parse_fleet"]


def load_fleet(path: Path | str) -> Fleet:
    """Read a fleet file, or a CSV of nodes with the default network settings."""
    return read_fleet(Path(path))


def parse_fleet(toml_text: str, folder: Path | None = None) -> Fleet:
    """`folder` is where the board, sensor and node list files that the text names lie."""
    return fleet_from_toml(toml_text, folder, None)
