"""Boards as data: wiring, flash layout, currents and times."""

from torpor.boards.figures import Figures, Provenance
from torpor.boards.loader import board_names, load_board, override_path, write_override
from torpor.boards.schema import Board

__all__ = [
    "Board",
    "Figures",
    "Provenance",
    "board_names",
    "load_board",
    "override_path",
    "write_override",
]
