"""A gateway's Wi-Fi password, which goes into its flash and nowhere else."""

import getpass
import os
import sys

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet import Gateway
from torpor.image.link_settings import wifi_settings
from torpor_gateway.settings import WifiSettings

_VARIABLE = "TORPOR_WIFI_PASSWORD"


def ask_for_wifi(gateway: Gateway) -> WifiSettings | None:
    if not (gateway.wifi and gateway.collector):
        return None
    password = os.environ.get(_VARIABLE)
    if password is None:
        password = _asked(f"password of the Wi-Fi network {quoted(gateway.wifi)}")
    return wifi_settings(gateway.wifi, password, gateway.collector)


def _asked(what: str) -> str:
    """From a pipe, it is the next line."""
    try:
        if sys.stdin.isatty():
            return getpass.getpass(f"The {what} (none if it is open): ")
        if line := sys.stdin.readline():
            return line.rstrip("\r\n")
    except (EOFError, OSError):
        pass
    raise TorporError(f"this gateway needs the {what}; type it at a terminal, or set {_VARIABLE}")
