"""A lone virtual board that runs a script in place of Torpor's firmware."""

import ast
from contextlib import contextmanager
from textwrap import dedent

import pytest

from support.fleets import make_fleet
from torpor.testbed.runner.network import Testbed

BOTH = pytest.mark.parametrize(
    "interpreter", ["auto", pytest.param("cpython", marks=pytest.mark.fallback)]
)


@contextmanager
def board_running(script, board="heltec-v3", **options):
    """Gives the testbed, the switched-off device, and a list of the values that it prints."""

    def patch(name, sources):
        sources.clear()
        sources["main.py"] = dedent(script)

    with Testbed(make_fleet({"board": board}), patch=patch, switch_on=False, **options) as bed:
        device, printed = bed.nodes["n0"], []
        device.on_serial.append(lambda line: printed.append(_value(line.decode())))
        yield bed, device, printed


def _value(line):
    try:
        return ast.literal_eval(line)
    except (ValueError, SyntaxError):
        return line.strip()
