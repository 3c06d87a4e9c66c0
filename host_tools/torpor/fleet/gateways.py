"""From a [gateway] table, or several [[gateway]] tables, to checked gateways."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from torpor.errors import TorporError
from torpor.files.units import format_frequency, quoted
from torpor.fleet.fields import as_name, as_position, as_text, check_keys, located
from torpor.fleet.model import DEFAULT_GATEWAY_NAME, ORIGIN, Gateway, Network
from torpor.fleet.network import board_for, gateway_network, overlap
from torpor.radio.regions import REGIONS

DEFAULT_BOARD = "heltec-v3"
MAX_GATEWAYS = 16
KEYS = ("name", "board", "frequency", "spreading_factor", "position", "wifi", "collector")
_LONGEST_WIFI_NAME_BYTES = 32
_HOST_AND_PORT = re.compile(r"([A-Za-z0-9_][A-Za-z0-9_.-]{0,252}):([0-9]{1,5})")
_CHANNEL_SPACING = 1.6  # bandwidths: 200 kHz between channels of 125, as in LoRaWAN
_WELL_APART_HZ = 1_000_000  # a receiver rejects a strong neighbour far better from here on


def parse_gateways(
    tables: Sequence[Mapping[str, object]], shared: Network, folder: Path | None, source: str
) -> tuple[Gateway, ...]:
    """`shared` is the [network] table, and `source` the file's name, for errors."""
    if len(tables) > MAX_GATEWAYS:
        raise TorporError(
            f"{source}: {len(tables)} gateways are over the limit of {MAX_GATEWAYS}; "
            "split the fleet"
        )
    gateways: list[Gateway] = []
    for index, table in enumerate(tables):
        name = table.get("name")
        place = f"{source}, gateway {quoted(name) if isinstance(name, str) else index + 1}, "
        with located(place if len(tables) > 1 else f"{source}, [gateway] ", ""):
            gateway = _gateway(table, index, shared, folder)
            _check_beside(gateway, gateways)
        gateways.append(gateway)
    return tuple(gateways)


def _gateway(
    table: Mapping[str, object], index: int, shared: Network, folder: Path | None
) -> Gateway:
    if any("pass" in key.lower() for key in table):
        raise TorporError("holds a password; delete it, as `torpor flash` asks for it")
    check_keys(table, KEYS)
    with located("name"):
        numbered = f"{DEFAULT_GATEWAY_NAME}-{index + 1}" if index else DEFAULT_GATEWAY_NAME
        name = as_name(table.get("name", numbered))
        if ":" in name:
            raise TorporError(f"{quoted(name)} holds a colon, which `--at` would misread; drop it")
    network = gateway_network(shared, table)
    with located("board"):
        board = board_for(table.get("board", DEFAULT_BOARD), [network], folder)
    with located("position"):
        position_m = as_position(table["position"]) if "position" in table else ORIGIN
    if "wifi" not in table and "collector" not in table:
        return Gateway(name, board, network, index, position_m)
    with located("wifi"):
        wifi = _wifi(table.get("wifi"))
    with located("collector"):
        collector = _collector(table.get("collector"))
    return Gateway(name, board, network, index, position_m, wifi, collector)


def _wifi(value: object) -> str:
    if value is None:
        raise TorporError("missing; name the Wi-Fi network over which it calls the collector")
    name = value if isinstance(value, str) else as_text(value)  # spaces at its ends count
    if not 0 < len(name.encode()) <= _LONGEST_WIFI_NAME_BYTES or "\0" in name:
        raise TorporError(
            f"{quoted(name)} is no name of a Wi-Fi network; give 1 to "
            f"{_LONGEST_WIFI_NAME_BYTES} bytes"
        )
    return name


def _collector(value: object) -> tuple[str, int]:
    cure = 'give the host and port of `torpor collect --accept`, like "192.168.1.20:7447"'
    if value is None:
        raise TorporError(f"missing; {cure}")
    address = _HOST_AND_PORT.fullmatch(as_text(value))
    if address is None or not 0 < int(address[2]) < 65_536:
        raise TorporError(f"{quoted(value)} is no address; {cure}")
    return address[1], int(address[2])


def _check_beside(gateway: Gateway, earlier: Sequence[Gateway]) -> None:
    network = gateway.network
    for other in earlier:
        if other.name.casefold() == gateway.name.casefold():
            raise TorporError(f"name: {quoted(gateway.name)} is used twice; rename one")
        if overlap(network, other.network):
            free = free_frequencies_hz([each.network for each in earlier])
            example = f", such as {quoted(format_frequency(free[0]))}" if free else ""
            raise TorporError(
                f"frequency: its channel at {format_frequency(network.frequency_hz)} overlaps "
                f"that of {quoted(other.name)}; give each gateway a frequency of its own, "
                f"at least {network.bandwidth_hz // 1000} kHz from the others{example}"
            )


def free_frequencies_hz(taken: Sequence[Network]) -> list[int]:
    """Channels clear of these: with the loosest duty limit first, then those well apart."""
    region, bandwidth_hz = REGIONS[taken[0].region], taken[0].bandwidth_hz
    spacing_hz = round(_CHANNEL_SPACING * bandwidth_hz)
    found = []
    for band in region.bands:
        lowest_hz, highest_hz = band.low_hz + bandwidth_hz // 2, band.high_hz - bandwidth_hz // 2
        step_hz = max(region.channel_step_hz, 100_000)
        grid = range(-(-lowest_hz // step_hz) * step_hz, highest_hz + 1, step_hz)
        for hertz in (region.default_frequency_hz, *grid):
            gap_hz = min(abs(hertz - other.frequency_hz) for other in taken)
            if gap_hz >= spacing_hz and lowest_hz <= hertz <= highest_hz:
                off_hz = abs(hertz - region.default_frequency_hz)
                found.append((-band.duty_cycle, gap_hz < _WELL_APART_HZ, off_hz, hertz))
    return list(dict.fromkeys(hertz for *_, hertz in sorted(found)))
