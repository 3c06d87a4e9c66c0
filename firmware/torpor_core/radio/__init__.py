"""The SX1262 and SX1276 drivers, time on air, and the duty limit."""


def __getattr__(name: str) -> object:
    from torpor_core._moved import released_name

    return released_name(__name__, name)
