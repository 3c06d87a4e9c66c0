"""What the node makes of a user's read(), and what it undoes after it."""

from functools import partial
from math import inf, nan

import pytest

from support.modules import load

LARGEST = 1_073_741_823


def run(read, scales, path=None, esp32=None):
    standins = {"own": {"read": read}, "sys": {"path": path or []}, "esp32": esp32 or {}}
    (values,) = load("torpor_node.sensors.drivers.user", **standins).read_user(("own", scales))
    return values


@pytest.mark.parametrize(
    ("returned", "scales", "values"),
    [
        (21.46, (10,), [215]),
        (None, (10,), [None]),
        ((-1.234, 7), (100, 1), [-123, 7]),
        ([nan, inf, "5", None, 0], (10,) * 5, [None, None, None, None, 0]),
        ((LARGEST, -LARGEST, LARGEST + 1, -LARGEST - 1), (1,) * 4, [LARGEST, -LARGEST, None, None]),
    ],
    ids=str,
)
def test_each_field_is_scaled_or_else_null(returned, scales, values):
    assert run(lambda: returned, scales) == values


@pytest.mark.parametrize("returned", [1, (1, 2, 3)], ids=str)
def test_the_wrong_number_of_values_fails_them_all(returned):
    with pytest.raises(ValueError, match="not one value for each field"):
        run(lambda: returned, (1, 1))


@pytest.mark.parametrize(
    ("before", "during"),
    [(["/p", "", ".frozen", "/lib"], ["/p", ".frozen"]), (["", "/lib"], ["", "/lib"])],
)
def test_a_flashed_programs_file_imports_without_searching_the_filesystem(before, during):
    path, seen = list(before), []
    run(lambda: seen.extend(path), (1,), path)
    assert (seen, path) == (during, before)


def test_wake_sources_are_disarmed_even_if_read_raises_and_one_of_them_refuses():
    armed = {"ext1": [5], "ulp": True}

    def refuse(_):
        raise ValueError("no resources")

    esp32 = {f"wake_on_{source}": partial(armed.__setitem__, source) for source in armed}
    with pytest.raises(ZeroDivisionError):
        run(lambda: 1 / 0, (1,), esp32=esp32 | {"wake_on_ext0": refuse})
    assert armed == {"ext1": (), "ulp": False}
