"""A device's source, linked into few modules. It runs as it is, from a filesystem's root."""

import ast
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NotRequired, get_args, get_origin, get_type_hints, is_typeddict

from torpor.boards.device_settings import battery_modules, driver_modules, radio_modules
from torpor.fleet.model import Fleet, Node
from torpor.image.bundle.linker import link
from torpor.image.bundle.source import Facts, Symbol, read_source, stripped
from torpor.image.settings import Settings, settings_source
from torpor.sensors import sensor_files, sensor_modules
from torpor.sensors.kinds import KINDS
from torpor_core.wire.modes import EXPONENTIAL, TIMER_MASK
from torpor_gateway.settings import GatewaySettings
from torpor_node.settings import NodeSettings

WAKE_BUNDLE = "torpor_wake"
LISTEN_BUNDLE = "torpor_listen"
SETTINGS_FILE = "torpor_settings.py"

_BOARD = "torpor_core.board.hardware"
_LISTENING = ("torpor_node.link.listening", "torpor_node.link.feedback")
# What some wakes load, the commonest first: a bundle holds all that it shares with later ones.
_OCCASIONS = {
    "torpor_chores": ("torpor_node.chores",),
    "torpor_checkpoint": ("torpor_node.memory.checkpoint", "torpor_node.memory.journal"),
    "torpor_review": ("torpor_node.pace.review",),
    "torpor_power": ("torpor_node.link.power",),
    "torpor_report": ("torpor_node.link.report", "torpor_node.link.answers"),
    "torpor_catch_up": ("torpor_node.history.catch_up",),
}
_DRIVERS = {
    f"torpor_node.sensors.drivers.{name}" for kind in KINDS.values() for name in kind.modules
}
_NODE_ENTRY = ("torpor_node.wake", "run_node")
_GATEWAY_ENTRY = ("torpor_gateway.service", "run_gateway")


def module_of(path: str) -> str:
    return path.removesuffix(".py").replace("/", ".")


@cache
def _main(entry: Symbol, bundle: str) -> str:
    main = ast.unparse(stripped(read_source(entry[0].partition(".")[0] + ".main")))
    return main.replace(f"from {entry[0]} import", f"from {bundle} import") + "\n"


def node_main() -> str:
    return _main(_NODE_ENTRY, WAKE_BUNDLE)


@cache
def _linked(entry: Symbol, facts: Facts, *bundles: tuple[str, tuple[str, ...]]) -> dict[str, str]:
    modules = link(entry, dict(bundles), facts, called_from_outside=False)
    return modules | {"main": _main(entry, bundles[0][0])}


def _by_path(modules: Mapping[str, str], settings: Settings) -> dict[str, str]:
    sources = {name.replace(".", "/") + ".py": source for name, source in modules.items()}
    return sources | {SETTINGS_FILE: settings_source(settings)}


@cache
def _declared(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)


def _optional_keys(kind: type, settings: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    for key, hint in _declared(kind).items():
        if get_origin(hint) is NotRequired:
            yield key, key in settings
            hint = get_args(hint)[0]
        if is_typeddict(hint) and key in settings:
            yield from _optional_keys(hint, settings[key])


def node_sources(node: Node, settings: NodeSettings) -> dict[str, str]:
    """By path. Code for what the settings do not have is left out, and so are other drivers."""
    board, hardware = node.board, settings["hardware"]
    radios = radio_modules(board)
    senders = [f"{radios[0]}_sender"] if "whole_driver" not in hardware else [_BOARD, *radios]
    every_wake = (*senders, *battery_modules(board), *sensor_modules(node.sensors))
    if settings["mode"] & TIMER_MASK == EXPONENTIAL:
        every_wake += ("torpor_node.pace.timer",)
    program = _linked(
        _NODE_ENTRY,
        frozenset(_optional_keys(NodeSettings, settings))
        | {(each, each in every_wake) for each in _DRIVERS},
        (WAKE_BUNDLE, every_wake),
        (LISTEN_BUNDLE, (*_LISTENING, *radios)),
        *_OCCASIONS.items(),
    )
    return _by_path({**program, **sensor_files(node.sensors)}, settings)


def gateway_sources(fleet: Fleet, settings: Settings) -> dict[str, str]:
    drivers = tuple(driver_modules(fleet.gateway))
    facts = frozenset(_optional_keys(GatewaySettings, settings))
    return _by_path(_linked(_GATEWAY_ENTRY, facts, ("torpor_serve", drivers)), settings)
