"""A user's own sensor file, whose read() returns one number or None for each field."""

from sys import path

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_node.sensors.settings import Steps

LARGEST_USER_VALUE = 0x3FFFFFFF
_WAKE_SOURCES = (("ext0", None), ("ext1", ()), ("gpio", ()), ("touch", False), ("ulp", False))


def read_user(argument: "tuple[str, tuple[int, ...]]") -> "Steps":
    module_name, scales = argument
    # A flashed program holds all that the file may import. Without this, each `import time` would
    # first search the filesystem, at a twentieth of a wake's charge.
    whole_path = path[:]
    if "/p" in path:
        path[:] = ["/p", ".frozen"]
    try:
        numbers = __import__(module_name).read()
    finally:
        path[:] = whole_path
        _disarm_wake_sources()
    if not isinstance(numbers, (tuple, list)):
        numbers = [numbers]
    if len(numbers) != len(scales):
        raise ValueError("not one value for each field")
    yield [_scaled_value(number, scale) for number, scale in zip(numbers, scales)]


def _disarm_wake_sources() -> None:
    """A sleep that ended early would be booked in full, past the battery and the duty limit."""
    import esp32  # here, since the host imports this module too

    for source, off in _WAKE_SOURCES:
        if wake_on := getattr(esp32, "wake_on_" + source, None):
            try:
                wake_on(off)
            except ValueError:
                pass  # it excludes the one that is set


def _scaled_value(number: "Any", scale: int) -> "int | None":
    try:
        value: int = round((number + 0) * scale)  # adding keeps text from being repeated
    except (TypeError, ValueError, OverflowError):  # None or text, NaN, infinity
        return None
    return value if abs(value) <= LARGEST_USER_VALUE else None
