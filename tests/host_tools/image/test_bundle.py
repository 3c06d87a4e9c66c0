import ast
import re
from importlib.resources import files
from pathlib import Path

import pytest

from support.fleets import make_fleet
from torpor.errors import TorporError
from torpor.fleet.keys import seeded_keys
from torpor.image.bundle.compiler import compile_mpy
from torpor.image.bundle.formulas import WriteOut
from torpor.image.bundle.source import DEVICE_PACKAGES
from torpor.image.filesystem import node_program, node_sources
from torpor.image.program import program_files
from torpor.image.settings import node_settings
from torpor_core.wire.keying import group_key, node_key

BOARDS = [
    path.name[:-5] for path in files("torpor_boards").iterdir() if path.name.endswith(".toml")
]


@pytest.mark.parametrize("package", DEVICE_PACKAGES)
def test_all_device_source_compiles_with_mpy_cross(package):
    sources = list(Path(files(package)).rglob("*.py"))
    assert len(sources) > 10
    for path in sources:
        assert compile_mpy(path.name, path.read_text(encoding="utf-8")).startswith(b"M\x06")


def test_source_that_does_not_compile_is_named():
    with pytest.raises(TorporError, match=r"sensor\.py.*line 2"):
        compile_mpy("sensor.py", "x = 1\nmatch x:\n  case 1: pass\n")


@pytest.mark.parametrize("board", sorted(BOARDS))
def test_an_ordinary_wake_loads_little_and_a_node_holds_only_its_own_key(board):
    fleet = make_fleet({"board": board, "lifetime": "5 days"})
    keys = seeded_keys(fleet, 1)
    program = node_program(fleet, fleet.nodes[0], keys, 1)
    assert len(program_files(program)["torpor_wake.mpy"]) < 12 * 1024
    assert node_key(keys.master_key, 1) in program
    assert keys.master_key not in program


def test_a_setting_that_only_seldom_code_reads_is_not_loaded_by_every_wake():
    fleet = make_fleet({})
    keys = seeded_keys(fleet, 1)
    modules = program_files(node_program(fleet, fleet.nodes[0], keys, 1))
    holders = [name for name, code in modules.items() if group_key(keys.master_key) in code]
    assert len(holders) == 1 and holders != ["torpor_wake.mpy"]


def test_a_report_or_a_catch_up_loads_no_other_bundle_for_a_few_shared_functions():
    fleet = make_fleet({})
    [node] = fleet.nodes
    sources = node_sources(node, node_settings(fleet, node, seeded_keys(fleet, 1), 1))
    for path in ("torpor_review.py", "torpor_report.py", "torpor_catch_up.py"):
        assert set(re.findall(r"^from (torpor\S+)", sources[path], re.M)) <= {"torpor_wake"}


@pytest.mark.parametrize(
    ("definition", "call", "written"),
    [
        ("def f(a, b): return max(a - b, 0) * a", "f(b, x.y[0])", "max(b - x.y[0], 0) * b"),
        ("def f(a): return a + 1", "2 * f(x)", "2 * (x + 1)"),
        ("def f(a): return a + a", "f(g())", None),
        ("def f(a): return a + LIMIT", "f(x)", None),
        ("def f(a, b=1): return a + b", "f(x, y)", None),
        ("def f(a): return a", "f(*x)", None),
        ("def f(a): return [a for a in a]", "f(x)", None),
    ],
)
def test_a_formula_is_written_out_only_where_that_changes_nothing(definition, call, written):
    functions = {"f": ast.parse(definition).body[0]}
    assert ast.unparse(WriteOut(functions.get).visit(ast.parse(call))) == (written or call)
