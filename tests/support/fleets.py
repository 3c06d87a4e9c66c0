"""Small fleets for runs on the testbed."""

import json
from dataclasses import replace

from torpor.fleet import parse_fleet
from torpor.testbed.runner.network import GATEWAY


def make_fleet(*nodes, gateway="heltec-v3", **network):
    """Each node is a dict of fleet-file keys; what it leaves out gets a usable value.

    `gateway` is one gateway's board, or a list of dicts for [[gateway]] tables.
    """
    lines = ["[network]", *_keys({"region": "EU868", **network})]
    if isinstance(gateway, str):
        lines += ["[gateway]", *_keys({"board": gateway})]
    else:
        lines += [line for table in gateway for line in ("[[gateway]]", *_keys(table))]
    for number, node in enumerate(nodes):
        defaults = {
            "name": f"n{number}",
            "board": "heltec-v3",
            "weight": 1,
            "battery": "2600 mAh",
            "lifetime": "100 days",
        }
        lines += ["[[node]]", *_keys(defaults | node)]
    return parse_fleet("\n".join(lines))


def _keys(table):
    return [f"{key} = {_toml(value)}" for key, value in table.items()]


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(_keys(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def with_tcxo_start(fleet, start_s):
    def changed(board):
        radio = board.radio.model_copy(update={"tcxo_start_s": start_s})
        return board.model_copy(update={"radio": radio})

    board = changed(fleet.groups[0].board)
    groups = tuple(replace(node, board=board) for node in fleet.groups)
    return replace(fleet, gateway=changed(fleet.gateway), groups=groups)


def join_eagerly(name, settings):
    """For `adjust`. Joining a full channel at the usual pace takes many minutes."""
    if name != GATEWAY:
        settings.update(join_ms=500, backoff_ms=1000)


AMPLE = {"battery": "100000 mAh", "lifetime": "10 days"}
UNLIMITED = {"region": "AU915", "bandwidth": "125 kHz"}  # no duty limit

# A quiet and a crowded channel in each of the paper's regimes.
REGIMES = {
    "quiet, energy-scarce": lambda **network: make_fleet(
        {"count": 3, "lifetime": "200 days"},
        {"count": 3, "lifetime": "300 days", "weight": 2},
        **network,
    ),
    "quiet, energy-adequate": lambda **network: make_fleet(
        {"count": 2, **AMPLE}, {"count": 2, "weight": 4, **AMPLE}, frequency="868.1 MHz", **network
    ),
    "crowded, energy-scarce": lambda **network: make_fleet(
        {"count": 12, "lifetime": "22 days"},
        {"count": 12, "lifetime": "18 days", "weight": 2},
        **UNLIMITED,
        **network,
    ),
    "crowded, energy-adequate": lambda **network: make_fleet(
        {"count": 10, **AMPLE}, {"count": 10, "weight": 4, **AMPLE}, **UNLIMITED, **network
    ),
}
