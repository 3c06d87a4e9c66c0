"""Shortens the names in a linked program. MicroPython spends half of a load on its names.

A new name depends on the old one's checksum, so that a small change of the source stays a small
change of the program. Globals and attributes draw on one stock, so that they share their names.
"""

import ast
import builtins
import keyword
import string
import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from torpor.image.bundle.trees import walk

_LETTERS = string.ascii_letters
_STOCK = [*_LETTERS, *(a + b for a in _LETTERS for b in _LETTERS + string.digits)]
_FIRST_BUNDLES_SHARE = 96  # of the stock
_NAMING_FIELDS = {ast.Name: "id", ast.Attribute: "attr", ast.arg: "arg", ast.keyword: "arg"}
_NUMBERED_KEYS = 48  # smaller numbers take one byte of code

# An attribute keeps its name unless it has an underscore, as few of MicroPython's own have.
# These are the exceptions that our own classes share.
KEPT_ATTRIBUTES = frozenset({"reset_cause", "sleep_ms", "sleep_us", "wake_reason", "unique_id"})
# And these have no underscore, but are ours alone, and every wake loads them.
_OWN_ATTRIBUTES = (
    "answered attach block board bus command confirm entropy mark park pause port radio resume "
    "settings spi state transfer unpark watchdog"
)


@dataclass(frozen=True)
class Renaming:
    modules: dict[str, str]
    globals: dict[str, str]
    attributes: dict[str, str]
    keys: dict[str, int]  # of dictionaries
    first: str


def choose_names(
    trees: Mapping[str, ast.Module], first: str, kept: Collection[str], keys: Collection[str]
) -> Renaming:
    """`first` is the module that is always loaded, and keeps its name; so do the globals `kept`.

    Those of `keys` that are never used as anything but a dictionary's key become numbers.
    """
    walked = {name: walk(tree) for name, tree in trees.items()}
    nodes = [node for each in walked.values() for node in each]
    texts = _texts_among(nodes)
    in_first = {name for node in walked[first] for name in _names_in(node)}
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    # A class's body may name its own attributes as if they were globals.
    ambiguous = {
        node.id
        for each in classes
        for statement in each.body
        if isinstance(statement, ast.Assign)
        for node in walk(statement.value)
        if isinstance(node, ast.Name) and node.id in _defined(each.body)
    }

    own_globals = {name for tree in trees.values() for name in _defined(tree.body)}
    own_globals -= {node.arg for node in nodes if isinstance(node, ast.keyword)}
    own_globals -= {*kept, *ambiguous}
    attributes = {name for each in classes for name in _defined(each.body)}
    attributes |= {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    with_underscore = {name for name in attributes if "_" in name and not name.startswith("__")}
    attributes &= {*with_underscore, *_OWN_ATTRIBUTES.split()}
    attributes -= texts | ambiguous | KEPT_ATTRIBUTES

    others = {name for node in nodes for name in _names_in(node)} - own_globals - attributes
    taken = {*others, *dir(builtins), *keyword.kwlist}
    return Renaming(
        _short_names(trees.keys() - {first}, (), taken, "_"),
        _short_names(own_globals, in_first, taken),
        _short_names(attributes, in_first, taken),
        _numbers(set(keys) & (texts - _texts_used_otherwise(nodes))),
        first,
    )


def renamed(tree: ast.Module, renaming: Renaming) -> str:
    """Changes `tree`."""
    nodes = walk(tree)
    members = {
        id(node)
        for each in nodes
        if isinstance(each, ast.ClassDef)
        for statement in each.body
        for node in (statement, *getattr(statement, "targets", ()))
    }
    for node in nodes:
        names = renaming.attributes if id(node) in members else renaming.globals
        match node:
            case ast.Name():
                node.id = names.get(node.id, node.id)
            case ast.FunctionDef() | ast.ClassDef():
                node.name = names.get(node.name, node.name)
            case ast.ExceptHandler(name=str(name)):
                node.name = names.get(name, name)
            case ast.arg():
                node.arg = names.get(node.arg, node.arg)
            case ast.Global() | ast.Nonlocal():
                node.names = [names.get(name, name) for name in node.names]
            case ast.Attribute():
                node.attr = renaming.attributes.get(node.attr, node.attr)
            case ast.ImportFrom(module=str(module)):
                node.module = renaming.modules.get(module, module)
                for alias in node.names:
                    new_name = names.get(alias.name, alias.name)
                    if module.startswith("torpor_") or module == renaming.first:
                        alias.name = new_name
                    elif new_name != alias.name and not alias.asname:
                        alias.asname = new_name
            case ast.Constant(value=str(text)):
                node.value = renaming.keys.get(text, text)
    return ast.unparse(tree) + "\n"


def with_short_names(
    sources: Mapping[str, str], first: str, kept: Collection[str]
) -> dict[str, str]:
    """For a program without settings, whose modules keep their names."""
    trees = {module: ast.parse(source) for module, source in sources.items()}
    renaming = replace(choose_names(trees, first, kept, ()), modules={})
    return {module: renamed(tree, renaming) for module, tree in trees.items()}


def with_numbered_keys(value: object, keys: Mapping[str, int]) -> object:
    if isinstance(value, dict):
        return {keys.get(key, key): with_numbered_keys(item, keys) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(with_numbered_keys(item, keys) for item in value)
    return value


def texts_in(tree: ast.AST) -> set[str]:
    return _texts_among(walk(tree))


def _texts_among(nodes: Iterable[ast.AST]) -> set[str]:
    constants = (node.value for node in nodes if isinstance(node, ast.Constant))
    return {value for value in constants if isinstance(value, str)}


def _names_in(node: ast.AST) -> list[str]:
    name = getattr(node, _NAMING_FIELDS.get(type(node), "name"), None)
    return [name] if isinstance(name, str) else []


def _defined(body: Iterable[ast.stmt]) -> set[str]:
    return {
        name
        for statement in body
        for node in getattr(statement, "targets", [statement])
        if isinstance(node, ast.Name | ast.FunctionDef | ast.ClassDef)
        for name in _names_in(node)
    }


def _texts_used_otherwise(nodes: list[ast.AST]) -> set[object]:
    """The keys of a dictionary in the code count as such: it may be iterated."""
    keys = set()
    for node in nodes:
        match node:
            case (
                ast.Subscript(slice=key)
                | ast.Compare(left=key, ops=[ast.In() | ast.NotIn()])
                | ast.Call(func=ast.Attribute(attr="get"), args=[key, *_])
            ):
                keys.add(id(key))
    return {node.value for node in nodes if isinstance(node, ast.Constant) and id(node) not in keys}


def _place(name: str, size: int, used: set[int]) -> int:
    place = zlib.crc32(name.encode()) % size
    while place in used:
        place += 1
    used.add(place)
    return place


def _short_names(
    names: Collection[str], favoured: Collection[str], taken: Collection[str], prefix: str = ""
) -> dict[str, str]:
    used = {place for place, name in enumerate(_STOCK) if prefix + name in taken}
    return {
        name: prefix
        + _STOCK[_place(name, _FIRST_BUNDLES_SHARE if name in favoured else 2048, used)]
        for name in sorted(names, key=lambda name: (name not in favoured, name))
    }


def _numbers(keys: Collection[str]) -> dict[str, int]:
    used: set[int] = set()
    return {key: _place(key, _NUMBERED_KEYS, used) for key in sorted(keys)}
