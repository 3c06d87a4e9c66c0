"""mip installs this file under every old name in _moved.py."""


def __getattr__(name: str) -> object:
    from torpor_core._moved import released_name

    return released_name(__name__, name)
