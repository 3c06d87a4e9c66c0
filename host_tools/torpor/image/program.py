"""A node's program: its code, settings and sensor files as one string of bytes.

The same source and settings give the same bytes, whose SHA-256 is the program's identity.
torpor_node/boot/flash_map.py has the format, and the slots that hold it.
"""

import ast
import hashlib
import struct
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from torpor.image.bundle.compiler import compile_mpy
from torpor.image.bundle.inlining import inline_single_calls
from torpor.image.bundle.names import Renaming, choose_names, renamed, texts_in, with_numbered_keys
from torpor.image.bundle.source import with_keys_interned
from torpor.image.sources import LISTEN_BUNDLE, SETTINGS_FILE, WAKE_BUNDLE, module_of
from torpor_node.boot import flash_map
from torpor_node.boot.flash_map import BLANK, MARK_BYTES, PROGRAM_HEADER_BYTES, PROGRAM_VERSION

_CALLED_BY_THE_LOADER = ("run_node", "SETTINGS")
_LATE_SETTINGS = "_late"
_FIRST_RANK = b"\xff\xff\xff\xfe"
_HEADER = struct.Struct("<HH")
_PLACE = struct.Struct("<II")


def build_program(sources: Mapping[str, str]) -> bytes:
    """Of what `node_sources` gives."""
    ours = {path: text for path, text in sources.items() if path.startswith("torpor_")}
    settings = ast.literal_eval(ours.pop(SETTINGS_FILE).partition("SETTINGS = ")[2])
    modules, renaming, late_keys = _shortened(
        tuple(ours.items()), frozenset(settings), frozenset(_keys_in(settings))
    )
    early, late = _split(settings, late_keys)
    loading = f"from {WAKE_BUNDLE} import SETTINGS\n"
    for keys, chosen in late:
        holder = "SETTINGS" + "".join(f"[{renaming.keys.get(key, key)!r}]" for key in keys)
        # What the program has changed in the meantime stands.
        items = with_numbered_keys(chosen, renaming.keys)
        loading += f"for k, v in {items!r}.items(): {holder}.setdefault(k, v)\n"
    literal = with_keys_interned(f"SETTINGS = {with_numbered_keys(early, renaming.keys)!r}\n")
    # Last, so that a changed setting renumbers nothing in the code.
    modules = modules | {WAKE_BUNDLE: modules[WAKE_BUNDLE] + literal, _LATE_SETTINGS: loading}
    files = {f"{name}.mpy": compile_mpy("", text) for name, text in modules.items()}
    for path, text in sources.items():
        if not path.startswith("torpor_") and path != "main.py":
            files[path.removesuffix(".py") + ".mpy"] = compile_mpy(path, text)
    return pack_program(files)


def program_digest(program: bytes) -> bytes:
    return hashlib.sha256(program).digest()


def program_files(program: bytes) -> dict[str, bytes]:
    table = program[PROGRAM_HEADER_BYTES:][: _HEADER.unpack_from(program)[1]]
    files = {}
    while table:
        path, _, table = table.partition(b"\0")
        start, size = _PLACE.unpack_from(table)
        files[path.decode().removeprefix("/")] = program[start : start + size]
        table = table[_PLACE.size :]
    return files


def flashed_slot(program: bytes) -> bytes:
    """A slot's content, with the mark of a program that needs no trial."""
    mark = bytearray([BLANK] * MARK_BYTES)
    mark[: flash_map.RANK_BYTES] = _FIRST_RANK
    mark[flash_map.TRIAL_AT] = 0
    identity = struct.pack("<I", len(program)) + program_digest(program)
    mark[flash_map.SIZE_AT : flash_map.BOOTS_AT] = identity
    return bytes(mark) + program


def program_in_slot(content: bytes) -> bytes | None:
    """None unless the slot holds the whole program that its mark names."""
    size = struct.unpack_from("<I", content, flash_map.SIZE_AT)[0]
    program = content[MARK_BYTES : MARK_BYTES + size]
    is_whole = program_digest(program) == content[flash_map.DIGEST_AT : flash_map.BOOTS_AT]
    return program if is_whole else None


def _split(
    settings: dict[str, Any], late_keys: frozenset[str], path: tuple[str, ...] = ()
) -> tuple[dict[str, Any], list[tuple[tuple[str, ...], dict[str, Any]]]]:
    """Those that every wake loads, and the others with the keys that lead to their dictionary."""
    early = {key: value for key, value in settings.items() if key not in late_keys}
    own = {key: value for key, value in settings.items() if key in late_keys}
    late = [(path, own)] if own else []
    for key, value in early.items():
        if isinstance(value, dict):
            early[key], inner = _split(value, late_keys, (*path, key))
            late += inner
    return early, late


def _keys_in(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, tuple | list):
        for item in value:
            yield from _keys_in(item)


@lru_cache(maxsize=32)
def _shortened(
    sources: tuple[tuple[str, str], ...], outer_keys: frozenset[str], keys: frozenset[str]
) -> tuple[dict[str, str], Renaming, frozenset[str]]:
    """Also gives the settings that neither bundle names. A module that does loads them."""
    trees = {module_of(path): ast.parse(text) for path, text in sources}
    inline_single_calls(trees, (WAKE_BUNDLE, LISTEN_BUNDLE), _CALLED_BY_THE_LOADER)
    named = {name: keys & texts_in(tree) for name, tree in trees.items()}
    # An inner key that nothing names may be reached by iterating, so it stays where it is.
    late_keys = outer_keys.union(*named.values())
    late_keys -= named[WAKE_BUNDLE] | named.get(LISTEN_BUNDLE, frozenset())
    renaming = choose_names(trees, WAKE_BUNDLE, _CALLED_BY_THE_LOADER, keys)
    modules = {}
    for name in sorted(trees):
        text = with_keys_interned(renamed(trees[name], renaming))
        text += f"import {_LATE_SETTINGS}\n" if named[name] & late_keys else ""
        modules[renaming.modules.get(name, name)] = text
    return modules, renaming, late_keys


def pack_program(files: Mapping[str, bytes]) -> bytes:
    paths = [f"/{path}\0".encode() for path in files]
    table_bytes = sum(len(path) + _PLACE.size for path in paths)
    packed = _HEADER.pack(PROGRAM_VERSION, table_bytes)
    start = PROGRAM_HEADER_BYTES + table_bytes
    for path, content in zip(paths, files.values(), strict=True):
        packed += path + _PLACE.pack(start, len(content))
        start += len(content)
    return packed + b"".join(files.values())
