"""A board's pins, power parts and battery voltage."""


def __getattr__(name: str) -> object:
    from torpor_core._moved import released_name

    return released_name(__name__, name)
