"""Published curves of 4.2 V cells, for the testbed's battery.

The ledger was tuned on TUNED. UNTUNED was not seen until its parameters were fixed: keep it so.
"""

import tomllib
from pathlib import Path

import numpy as np

from torpor.testbed.parts.battery import SHARES, TRUE_CURVES_V

CUTOFF_MV = 3100


def curve_v(millivolts, shares=None):
    """A battery's capacity is what it gives down to the cut-off, so the rest is cut away.

    A table that stops above the cut-off falls to it within the last 1 %, with no warning.
    """
    millivolts = millivolts[::-1]
    shares = np.linspace(0, 1, len(millivolts)) if shares is None else shares[::-1]
    empty = np.interp(CUTOFF_MV, millivolts, shares)
    volts = np.interp(empty + (1 - empty) * SHARES, shares, millivolts) / 1000
    return (3.0, *volts[1:])


_PUBLISHED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
TUNED, UNTUNED = (
    {name: curve_v(cell["mv"], cell.get("shares")) for name, cell in _PUBLISHED[group].items()}
    for group in ("tuned", "untuned")
)
TUNED |= {"Heltec V3's cell": TRUE_CURVES_V["li-ion"], "IoT-LAB node": TRUE_CURVES_V["lipo"]}
