"""The files on a device."""

from collections.abc import Mapping, Sequence
from functools import cache

from torpor.fleet.keys import Keys
from torpor.fleet.model import Fleet, Gateway, Node
from torpor.image.bundle.compiler import compile_mpy
from torpor.image.bundle.linker import link
from torpor.image.bundle.names import with_short_names
from torpor.image.bundle.source import with_keys_interned
from torpor.image.littlefs_image import LITTLEFS_OPTIONS, build_filesystem, reserved_files
from torpor.image.program import build_program, flashed_slot
from torpor.image.settings import gateway_settings, node_settings
from torpor.image.sources import gateway_sources, node_main, node_sources
from torpor_node.boot.flash_map import (
    BLANK,
    BLOCK_BYTES,
    FIRST_SLOT_BLOCK,
    LARGEST_PROGRAM_BYTES,
    RANK_BYTES,
    SECOND_SLOT_BLOCK,
)

__all__ = [
    "BLOCK_BYTES",
    "LITTLEFS_OPTIONS",
    "LOADER_FILE",
    "build_filesystem",
    "compiled",
    "gateway_files",
    "gateway_sources",
    "node_files",
    "node_program",
    "node_sources",
]

_LOADER = "_node"  # it sorts before main.py, into the quick part of the root
LOADER_FILE = f"{_LOADER}.mpy"
# Every wake compiles this, and reads it at each look-up in the root, so every byte counts. The
# loader has a finer net of its own. MicroPython takes a Ctrl-C only at a jump, so none gets out.
_LOADER_MAIN = f"""\
try:import {_LOADER};{_LOADER}.boot()
except:import umachine as m;m.deepsleep(600000)"""


@cache
def _loader_files() -> dict[str, bytes]:
    bundles = {_LOADER: (), "torpor_guard": ("torpor_node.boot.guard",)}
    modules = link(("torpor_node.boot.loader", "boot"), bundles)
    modules = with_short_names(modules, _LOADER, ["boot"])
    files = {f"{name}.mpy": compile_mpy("", source) for name, source in modules.items()}
    return files | {"main.py": _LOADER_MAIN.encode()}


def _both_slots(program: bytes) -> dict[str, bytes]:
    """The second, of the last rank, takes over if the first is damaged."""
    first = flashed_slot(program)
    second = bytes([BLANK] * RANK_BYTES) + first[RANK_BYTES:]
    return reserved_files(FIRST_SLOT_BLOCK, first) | reserved_files(SECOND_SLOT_BLOCK, second)


def compiled(sources: Mapping[str, str]) -> dict[str, bytes]:
    """A node's program goes into the slots, behind the loader. Anything else, and a program that is
    too large for that, becomes .mpy files beside its main.py."""
    if sources["main.py"] == node_main():
        program = build_program(sources)
        if len(program) <= LARGEST_PROGRAM_BYTES:
            return _loader_files() | _both_slots(program)
    files = {"main.py": sources["main.py"].encode()}
    for path, source in sources.items():
        if path not in files:
            source = with_keys_interned(source) if path.startswith("torpor_") else source
            files[path.removesuffix(".py") + ".mpy"] = compile_mpy(path, source)
    return files


def node_program(
    fleet: Fleet, node: Node, keys: Keys, generation: int, former: Sequence[Gateway] = ()
) -> bytes:
    """What `node_files` puts into the slots."""
    return build_program(node_sources(node, node_settings(fleet, node, keys, generation, former)))


def node_files(fleet: Fleet, node: Node, keys: Keys, generation: int) -> dict[str, bytes]:
    return compiled(node_sources(node, node_settings(fleet, node, keys, generation)))


def gateway_files(fleet: Fleet, keys: Keys, generation: int) -> dict[str, bytes]:
    return compiled(gateway_sources(fleet, gateway_settings(fleet, keys, generation)))
