"""Host tools for Torpor networks."""

from torpor._moved import MOVED
from torpor_core._finder import forward

forward(MOVED)
