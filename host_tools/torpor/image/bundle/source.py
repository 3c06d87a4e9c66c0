"""One device module, reduced to what runs: its definitions and what each name refers to."""

import ast
import keyword
import re
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files

from torpor.image.bundle.formulas import WriteOut
from torpor.image.bundle.state import pack_state
from torpor.image.bundle.trees import walk

DEVICE_PACKAGES = ("torpor_core", "torpor_gateway", "torpor_node")
_SMALL_INT_LIMIT = 1 << 30  # larger integers are objects, better kept once than at each use

# MicroPython looks for these on the filesystem first, unless they are imported with a "u" in front.
_WITH_U = "array binascii cryptolib hashlib heapq io json machine os select struct time"
_IMPORTED = re.compile(r"^from (\S+) import", re.MULTILINE)
_IMPORTED_LATER = re.compile(r"^ +from (\S+) import", re.MULTILINE)
_TESTED_KEY = re.compile(r"""["'](\w+)["']\s+(?:not\s+)?in\b""")

Symbol = tuple[str, str]  # module and name
# Optional keys of the settings, and optional modules, and whether each is there.
Facts = frozenset[tuple[str, bool]]


@dataclass
class SourceModule:
    name: str
    constants: dict[str, int] = field(default_factory=dict)
    definitions: dict[str, ast.stmt] = field(default_factory=dict)  # in the source's order
    ours: dict[str, Symbol] = field(default_factory=dict)  # imported from our other modules
    builtin_imports: dict[str, str] = field(default_factory=dict)  # name to import statement

    def resolve(self, name: str) -> Symbol | None:
        return (self.name, name) if name in self.definitions else self.ours.get(name)


def read_source(module: str) -> str:
    package, _, name = module.partition(".")
    return files(package).joinpath(name.replace(".", "/") + ".py").read_text(encoding="utf-8")


def built_in(module: str) -> str:
    """The name under which it is found at once."""
    return f"u{module}" if module in _WITH_U.split() else module


def is_ours(statement: ast.AST) -> bool:
    return (
        isinstance(statement, ast.ImportFrom)
        and (statement.module or "").partition(".")[0] in DEVICE_PACKAGES
    )


def _is_type_checking(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id == "TYPE_CHECKING"


class _Strip(ast.NodeTransformer):
    """Drops docstrings and everything that is only there for the type checker."""

    def generic_visit(self, node: ast.AST) -> ast.AST:
        super().generic_visit(node)
        if getattr(node, "body", None) == [] and not isinstance(node, ast.Module):
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_If(self, node: ast.If) -> ast.AST | None:
        return None if _is_type_checking(node.test) else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        return None if _is_type_checking(node.targets[0]) else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return ast.Assign([node.target], node.value, lineno=0) if node.value else None

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)


class _Fold(ast.NodeTransformer):
    def __init__(self, constants: dict[str, int]) -> None:
        self._constants = constants

    def visit_Name(self, node: ast.Name) -> ast.AST:
        value = self._constants.get(node.id) if isinstance(node.ctx, ast.Load) else None
        if value is None:
            return node
        return ast.Constant(value) if value >= 0 else ast.UnaryOp(ast.USub(), ast.Constant(-value))


class _Decide(ast.NodeTransformer):
    """Answers `"key" in settings`, and drops the branches that cannot run then.

    Nor can one that begins by importing a module that is not there.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts = dict(facts)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        match node:
            case ast.Compare(
                left=ast.Constant(value=str(key)), ops=[ast.In() | ast.NotIn() as test]
            ) if key in self._facts and "settings" in ast.unparse(node.comparators[0]):
                return ast.Constant(self._facts[key] == isinstance(test, ast.In))
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not) and isinstance(node.operand, ast.Constant):
            return ast.Constant(not node.operand.value)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        while len(node.values) > 1 and isinstance(first := node.values[0], ast.Constant):
            if bool(first.value) == isinstance(node.op, ast.Or):
                return first
            del node.values[0]
        return node if len(node.values) > 1 else node.values[0]

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.test, ast.Constant):
            return node.body if node.test.value else node.orelse
        return node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        if isinstance(first := node.body[0], ast.ImportFrom) and not self._facts.get(
            first.module or "", True
        ):
            node.test = ast.Constant(False)
        self.generic_visit(node)
        if isinstance(node.test, ast.Constant):
            return (node.body if node.test.value else node.orelse) or ast.Pass()
        return node


def stripped(source: str) -> ast.Module:
    tree = ast.parse(source)
    _Strip().visit(tree)
    return tree


@lru_cache(maxsize=256)
def with_keys_interned(source: str) -> str:
    """mpy-cross makes a string of over ten bytes an object of its own in each module, unless it has
    met it as a name. Names are shared between modules, take less heap, and are quicker as keys."""
    names = {
        node.value
        for node in walk(ast.parse(source))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if node.value.isascii() and node.value.isidentifier() and not keyword.iskeyword(node.value)
    }
    return f"if 0: [{', '.join(sorted(names))}]\n{source}"


def _small_int(expression: ast.expr) -> int | None:
    plain = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)
    if not all(isinstance(node, plain) for node in ast.walk(expression)):
        return None
    value = eval(ast.unparse(expression))  # only literals and operators, from our own source
    return value if type(value) is int and abs(value) < _SMALL_INT_LIMIT else None


@cache
def _keys_tested(name: str) -> frozenset[str]:
    """By the module, or by one that it imports at its top."""
    source = read_source(name)
    imported = (each for each in _IMPORTED.findall(source) if each.startswith(DEVICE_PACKAGES))
    own = _TESTED_KEY.findall(source) + _IMPORTED_LATER.findall(source)
    return frozenset(own).union(*map(_keys_tested, imported))


@cache
def load_module(name: str, facts: Facts) -> SourceModule:
    """Programs share it if they agree in the facts that bear on it."""
    return _loaded(name, frozenset(fact for fact in facts if fact[0] in _keys_tested(name)))


@cache
def _loaded(name: str, facts: Facts) -> SourceModule:
    module = SourceModule(name)
    tree = _Decide(facts).visit(stripped(read_source(name)))
    pack_state(name, tree)
    for statement in tree.body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            _note_import(module, statement, facts)
            continue
        if not isinstance(statement, ast.FunctionDef):
            _Fold(module.constants).visit(statement)
        match statement:
            case ast.FunctionDef(name=defined) | ast.ClassDef(name=defined):
                module.definitions[defined] = statement
            case ast.Assign(targets=[ast.Name(id=defined)], value=value):
                number = _small_int(value) if defined.isupper() else None
                if number is None:
                    module.definitions[defined] = statement
                else:
                    module.constants[defined] = number
            case _:
                raise ValueError(f"{name}: cannot bundle `{ast.unparse(statement)}`")
    for statement in module.definitions.values():  # functions may name constants set after them
        _Fold(module.constants).visit(statement)

    def definition_of(global_name: str) -> ast.stmt | None:
        if global_name in module.ours:
            origin, name_there = module.ours[global_name]
            return load_module(origin, facts).definitions[name_there]
        return module.definitions.get(global_name)

    for statement in module.definitions.values():
        WriteOut(definition_of).visit(statement)
    return module


def _note_import(
    module: SourceModule, statement: ast.Import | ast.ImportFrom, facts: Facts
) -> None:
    for alias in statement.names:
        if alias.asname:
            raise ValueError(f"{module.name}: cannot bundle an import with `as`")
        if isinstance(statement, ast.Import):
            module.builtin_imports[alias.name] = f"import {built_in(alias.name)} as {alias.name}"
        elif not is_ours(statement):
            origin_name = built_in(statement.module or "")
            module.builtin_imports[alias.name] = f"from {origin_name} import {alias.name}"
        else:
            origin = load_module(statement.module or "", facts)
            if alias.name in origin.constants:
                module.constants[alias.name] = origin.constants[alias.name]
            elif symbol := origin.resolve(alias.name):
                module.ours[alias.name] = symbol
            else:
                raise ValueError(f"{module.name}: {origin.name} has no {alias.name}")
