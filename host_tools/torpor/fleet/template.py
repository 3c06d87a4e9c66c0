"""The fleet file that `torpor init` writes."""

import json
from pathlib import Path

from torpor.boards import load_board
from torpor.files.units import parse_quantity
from torpor.fleet.chemistry import CHEMISTRIES
from torpor.fleet.fields import as_choice, located
from torpor.fleet.files import DEFAULT_BOARD
from torpor.radio.regions import REGIONS

_BATTERY = "2600 mAh"
_LIFETIMES = ("2 years", "1 year", "6 months", "3 months", "1 month", "2 weeks", "2 days", "1 hour")
_TEMPLATE = """\
# A Torpor fleet. `torpor plan` shows how fresh its data will be.
version = 1

[network]
# The radio rules where you are: {regions}.
region = "{region}"
# 7 to 12. Each step reaches farther, and about doubles a frame's time on air.
spreading_factor = 7
# "auto" spaces readings evenly on a quiet channel, and at random on a crowded one.
timer = "auto"
# policy = "wake-aware"     # "paper" and "aloha" are there to compare it with

# For several gateways, write a [[gateway]] table for each, with a name and its own frequency.
[gateway]
board = {board}

# One [[node]] for each sensor, or for each group of equal ones.
[[node]]
name = "well"
# One that `torpor boards` lists, or the path of your own board file.
board = {board}
# In mAh, Ah, Wh or J; or "mains", which needs no lifetime.
battery = "{battery}"
# How long that battery must last.
lifetime = "{lifetime}"
# count = 3                 # makes well-1, well-2 and well-3
# sensor = "chip-temperature"
# chemistry = "li-ion"      # one of {chemistries}
# sleep_current = "24 uA"   # if you have measured it; otherwise the board file's
# harvest = "0.5 mW"        # a solar panel's mean in the darkest month
# min_interval = "30 s"     # no more readings than this, however much energy there is
# distance = "100 m"        # from the gateway, to check the range
# weight = 4                # its claim beside other nodes', once the channel is crowded
"""


def starter_text(region: str, board_name: str | None, folder: Path) -> str:
    board_name = board_name or DEFAULT_BOARD
    with located("--region"):
        region = as_choice(region, REGIONS)
    with located("--board"):
        sleep_a = load_board(board_name, folder).figures.sleep_current_a
    half_spent_s = parse_quantity(_BATTERY, "charge") / 2 / sleep_a
    within_reach = (text for text in _LIFETIMES if parse_quantity(text, "duration") < half_spent_s)
    return _TEMPLATE.format(
        regions=", ".join(REGIONS),
        region=region,
        board=json.dumps(board_name, ensure_ascii=False),
        battery=_BATTERY,
        lifetime=next(within_reach, _LIFETIMES[-1]),
        chemistries=", ".join(CHEMISTRIES),
    )
