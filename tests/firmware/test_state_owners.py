"""Each field of a node's state is written by the room that declares it, and by no other."""

import ast
from pathlib import Path

import torpor_node
from torpor_node.memory.state import FIELD_NAMES, State

ROOT = Path(torpor_node.__file__).parent
OWNERS = {name: part.__module__.split(".")[1] for part in State.__bases__ for name in vars(part)}


def fields_written(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(getattr(node, "ctx", None), ast.Store):
            target = node.value if isinstance(node, ast.Subscript) else node
            if isinstance(target, ast.Attribute) and ast.unparse(target.value).endswith("state"):
                yield target.attr


def test_the_check_sees_every_way_to_write():
    source = "state.a += 1\nnode.state.b, x = 1, state.c\nself.state.d[0] = state.e[1]"
    assert set(fields_written(source)) == {"a", "b", "d"}


def test_no_two_rooms_declare_one_field():
    declared = [name for part in State.__bases__ for name in vars(part) if name[0] != "_"]
    assert sorted(declared) == sorted(set(FIELD_NAMES))


def test_only_its_own_room_writes_a_field():
    strangers = [
        f"{path.relative_to(ROOT)} writes {name}, which belongs to {OWNERS.get(name)}"
        for path in ROOT.rglob("*.py")
        for name in fields_written(path.read_text("utf-8"))
        if OWNERS.get(name) != path.relative_to(ROOT).parts[0]
    ]
    assert strangers == []
