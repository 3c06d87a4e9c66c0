"""Where a node looks for gateways. An update takes no channel away that it may be using."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from torpor.fleet.keys import Keys
from torpor.fleet.model import Fleet, Gateway, Node
from torpor.fleet.network import gateway_network
from torpor_core.wire.keying import network_id

_MOST_FORMER = 3  # a program that lacks the one in use gets no answer, and so fails its trial


class Channel(NamedTuple):
    """As a fleet file has it."""

    frequency: str
    spreading_factor: str
    bandwidth: str
    key_id: str = ""  # tells which gateway, whatever its name; empty for the fleet's master key


def channel_of(gateway: Gateway, keys: Keys) -> Channel:
    network, key = gateway.network, keys.for_gateway(gateway).master_key
    return Channel(
        f"{network.frequency_hz / 1e6:.10g} MHz",
        str(network.spreading_factor),
        f"{network.bandwidth_hz / 1e3:g} kHz",
        "" if key == keys.master_key else network_id(key).hex(),
    )


def former_gateways(
    fleet: Fleet, node: Node, keys: Keys, channels: Iterable[Channel]
) -> tuple[Gateway, ...]:
    """The fleet's gateways on those `channels` that the node's list would lack, since nobody can
    tell whether they have been flashed anew. TorporError for one that the region forbids."""
    listed = {channel_of(gateway, keys) for gateway in fleet.gateways_of(node)}
    by_key = {channel_of(gateway, keys).key_id: gateway for gateway in fleet.gateways}
    former = [each for each in channels if each not in listed and each.key_id in by_key]
    return tuple(_tuned(by_key[each.key_id], each) for each in former[:_MOST_FORMER])


def _tuned(gateway: Gateway, channel: Channel) -> Gateway:
    bandwidth_hz = round(1000 * float(channel.bandwidth.removesuffix("kHz")))
    table = {"frequency": channel.frequency, "spreading_factor": int(channel.spreading_factor)}
    network = gateway_network(replace(gateway.network, bandwidth_hz=bandwidth_hz), table)
    return replace(gateway, network=network)
