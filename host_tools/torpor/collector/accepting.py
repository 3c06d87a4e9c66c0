"""`collect --accept`: where the collector listens, and for which gateways."""

from collections.abc import Callable

from torpor.collector.remote import Listener
from torpor.collector.timekeeping import Moment, host_moment
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet import Fleet
from torpor.fleet.keys import Keys
from torpor.fleet.model import Gateway

Endpoint = tuple[str, int]
_EVERY_ADDRESS = "0.0.0.0"


def wifi_gateways(fleet: Fleet) -> list[Gateway]:
    return [gateway for gateway in fleet.gateways if gateway.wifi]


def parse_endpoint(text: str, fleet: Fleet) -> Endpoint:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) <= 0xFFFF):
        raise TorporError(f"--accept: {quoted(text)} is no address; write 7447 or HOST:7447")
    if not wifi_gateways(fleet):
        raise TorporError(
            f"--accept: {fleet.path} has no gateway on Wi-Fi; give one `wifi` and `collector`, or "
            "leave the flag out"
        )
    return host or _EVERY_ADDRESS, int(port)


def listen(
    endpoint: Endpoint, fleet: Fleet, keys: Keys, now: Callable[[], Moment] = host_moment
) -> Listener:
    accepted = {each.name: keys.for_gateway(each).master_key for each in wifi_gateways(fleet)}
    return Listener(endpoint, accepted, now)
