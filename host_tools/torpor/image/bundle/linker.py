"""Gathers what an entry point needs into a few bundles.

An import inside a function marks code that is seldom needed. Such code joins the first bundle
that asks for its module, or else becomes a bundle under that module's name. Each bundle takes in
all that it needs and no earlier one has, since an import costs as much as a kilobyte of code.
One that was asked for even takes copies, where it needs only a little of an earlier one. Whatever
nothing uses is left out.
"""

import ast
import builtins
import copy
import pickle
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache

from torpor.image.bundle.source import Facts, SourceModule, Symbol, built_in, is_ours, load_module
from torpor.image.bundle.trees import walk

Homes = dict[Symbol, Symbol]  # where each definition ends up, and under which name
_Written = tuple[str, set[tuple[str, str]]]  # a definition, and the import of each name in it

_WRITTEN: dict[object, _Written] = {}  # by all that it depends on. Programs have most in common
_MOST_COPIED_NODES = 250  # about 600 bytes
_MUTABLE = (ast.Call, ast.Dict, ast.List, ast.Set, ast.comprehension)
_PASS = ast.Pass()
_CALLED_BY_MICROPYTHON = ("ioctl", "read", "readinto", "write")  # of a stream


def link(
    entry: Symbol,
    bundles: Mapping[str, Collection[str]],
    facts: Facts = frozenset(),
    *,
    called_from_outside: bool = True,
) -> dict[str, str]:
    """Source by module name. `bundles` maps each bundle's name to the modules it asks for;
    with none, everything stays in its own module.

    Unless its objects are `called_from_outside`, methods that the program never names go too.
    """
    program = _Program(entry, facts)
    if not called_from_outside:
        program.drop_unnamed_methods()
    everything = program.in_order()
    taken = set(dir(builtins)).union(*(program.module(m).builtin_imports for m, _ in everything))
    bundle_of = _share_out(program, everything, bundles)
    homes: Homes = {}
    contents: dict[str, list[Symbol]] = defaultdict(list)
    for symbol in everything:
        module, name = bundle_of[symbol], symbol[1]
        while name in taken:
            name += "_"
        taken.add(name)
        homes[symbol] = module, name
        contents[module].append(symbol)
    keywords = {
        node.arg
        for symbol in everything
        for node in program.nodes(symbol)
        if isinstance(node, ast.keyword)
    }
    sources = {}
    for module, symbols in contents.items():
        copies = _copies(program, symbols, bundle_of) if module in bundles else set()
        own_homes = homes | {symbol: (module, homes[symbol][1]) for symbol in copies}
        symbols = [symbol for symbol in everything if own_homes[symbol][0] == module]
        sources[module] = _write(program, symbols, own_homes, keywords)
    return sources


def _share_out(
    program: "_Program", everything: list[Symbol], bundles: Mapping[str, Collection[str]]
) -> dict[Symbol, str]:
    if not bundles:
        return {symbol: symbol[0] for symbol in everything}
    wanted: dict[str, list[Symbol]] = defaultdict(list)  # by the module that an import names
    for symbol in everything:
        for module, imported in program.needs(symbol):
            if module:
                wanted[module].append(imported)
    (first, asked), *others = bundles.items()
    bundle_of = dict.fromkeys(program.closure([program.entry], asked), first)
    # Of those that nobody asks for, the smallest come first, so that none has to load a larger.
    by_size = sorted(wanted, key=lambda module: (len(program.closure(wanted[module], ())), module))
    for bundle, modules in (*others, *((module, [module]) for module in by_size)):
        roots = [symbol for module in modules for symbol in wanted.get(module, ())]
        for symbol in program.closure(roots, modules):
            bundle_of.setdefault(symbol, bundle)
    return bundle_of


def _copies(
    program: "_Program", symbols: list[Symbol], bundle_of: Mapping[Symbol, str]
) -> set[Symbol]:
    """What spares the bundle of these symbols the loading of another."""
    borrowed: dict[str, set[Symbol]] = defaultdict(set)
    for symbol in program.closure(symbols, ()):
        if bundle_of[symbol] not in (bundle_of[program.entry], bundle_of[symbols[0]]):
            borrowed[bundle_of[symbol]].add(symbol)
    return {
        symbol
        for some in borrowed.values()
        if sum(len(program.nodes(each)) for each in some) <= _MOST_COPIED_NODES
        and all(map(program.can_be_copied, some))
        for symbol in some
    }


class _Program:
    def __init__(self, entry: Symbol, facts: Facts) -> None:
        self.entry = entry
        self._facts = facts
        self._named: set[object] | None = None  # the methods to keep; None for all
        self._needs: dict[Symbol, list[tuple[str, Symbol]]] = {}

    def module(self, name: str) -> SourceModule:
        return load_module(name, self._facts)

    def definition(self, symbol: Symbol) -> ast.stmt:
        statement = self.module(symbol[0]).definitions[symbol[1]]
        if isinstance(statement, ast.ClassDef) and self._named is not None:
            statement = copy.copy(statement)
            statement.body = [
                member
                for member in statement.body
                if not isinstance(member, ast.FunctionDef)
                or member.name in self._named
                or member.name.startswith("__")
                or member.name in _CALLED_BY_MICROPYTHON
            ] or [_PASS]
        return statement

    def parts(self, symbol: Symbol) -> tuple[ast.AST, ...]:
        statement = self.definition(symbol)
        if isinstance(statement, ast.ClassDef):
            return (*statement.decorator_list, *statement.bases, *statement.body)
        return (statement,)

    def nodes(self, symbol: Symbol) -> list[ast.AST]:
        return [node for part in self.parts(symbol) for node in _walked(part)]

    def can_be_copied(self, symbol: Symbol) -> bool:
        """It holds nothing that changes, and is no class that an `except` might name."""
        if any(
            isinstance(node, ast.Global)
            for each in self.module(symbol[0]).definitions.values()
            for node in _walked(each)
        ):
            return False
        match self.definition(symbol):
            case ast.FunctionDef() | ast.ClassDef(bases=[]):
                return True
            case ast.Assign(value=value):
                return not any(isinstance(node, _MUTABLE) for node in walk(value))
        return False

    def imported(self, node: ast.ImportFrom) -> Iterator[Symbol]:
        origin = self.module(node.module or "")
        for alias in node.names:
            symbol = origin.resolve(alias.name)
            if symbol is None:
                raise ValueError(f"{origin.name}.{alias.name} cannot be imported inside a function")
            yield symbol

    def drop_unnamed_methods(self) -> None:
        self._named = set()
        while True:
            named: set[object] = {
                node.attr if isinstance(node, ast.Attribute) else node.value
                for symbol in self.closure([self.entry], None)
                for node in self.nodes(symbol)
                if isinstance(node, ast.Attribute | ast.Constant)
            }
            if named == self._named:
                return
            self._named = named
            self._needs = {
                symbol: needs
                for symbol, needs in self._needs.items()
                if not isinstance(self.module(symbol[0]).definitions[symbol[1]], ast.ClassDef)
            }

    def needs(self, symbol: Symbol) -> list[tuple[str, Symbol]]:
        """Each with the module from which a function imports it, or "" if it is a global."""
        if symbol not in self._needs:
            resolve = self.module(symbol[0]).resolve
            needs = self._needs[symbol] = []
            for node in self.nodes(symbol):
                if isinstance(node, ast.Name) and (named := resolve(node.id)):
                    needs.append(("", named))
                elif isinstance(node, ast.ImportFrom) and is_ours(node):
                    needs += ((node.module or "", each) for each in self.imported(node))
        return self._needs[symbol]

    def closure(self, roots: Iterable[Symbol], followed: Collection[str] | None) -> set[Symbol]:
        """Imports inside functions count if they name one of `followed`. With None, all do."""
        found: set[Symbol] = set()
        pending = list(roots)
        while pending:
            symbol = pending.pop()
            if symbol not in found:
                found.add(symbol)
                pending += (
                    needed
                    for module, needed in self.needs(symbol)
                    if not module or followed is None or module in followed
                )
        return found

    def in_order(self) -> list[Symbol]:
        """All that the entry may come to need, in an order in which it can be defined."""
        found = self.closure([self.entry], None)
        order: dict[str, None] = {}

        def place(module: str) -> None:
            if module not in order:
                for origin, _ in self.module(module).ours.values():
                    place(origin)
                order[module] = None

        for module in (self.entry[0], *sorted({module for module, _ in found})):
            place(module)
        return [
            (m, name) for m in order for name in self.module(m).definitions if (m, name) in found
        ]


@cache
def _walked(part: ast.AST) -> list[ast.AST]:
    """Only the nodes that can name something."""
    kinds = (
        ast.Name,
        ast.Attribute,
        ast.Constant,
        ast.ImportFrom,
        ast.keyword,
        ast.arg,
        ast.Global,
    )
    return [node for node in walk(part) if isinstance(node, kinds)]


class _Relink(ast.NodeTransformer):
    """Points the imports inside functions at the new homes of what they name."""

    def __init__(self, program: _Program, module: str, homes: Homes) -> None:
        self._program = program
        self._module = module
        self._homes = homes

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | list[ast.stmt]:
        if not is_ours(node):
            node.module = built_in(node.module or "")
            return node
        lines = []
        for symbol in self._program.imported(node):
            module, name = self._homes[symbol]
            if module != self._module:
                lines.append(f"from {module} import {name}")
            if name != symbol[1]:
                lines.append(f"{symbol[1]} = {name}")
        return ast.parse("\n".join(lines)).body or ast.Pass()


def _number_arguments(function: ast.FunctionDef, keywords: Collection[str | None]) -> None:
    """MicroPython keeps every argument's name in RAM, in case it is passed by keyword."""
    own = [node.arg for node in walk(function) if isinstance(node, ast.arg)]
    wanted = dict.fromkeys(name for name in own if name != "self" and name not in keywords)
    numbered = {name: f"_{number}" for number, name in enumerate(wanted)}
    for node in walk(function):
        if isinstance(node, ast.arg):
            node.arg = numbered.get(node.arg, node.arg)
        elif isinstance(node, ast.Name):
            node.id = numbered.get(node.id, node.id)


def _write(
    program: _Program, symbols: list[Symbol], homes: Homes, keywords: Collection[str | None]
) -> str:
    imports: dict[str, str] = {}
    body = []
    for symbol in symbols:
        named = (symbol, *(needed for _, needed in program.needs(symbol)))
        arguments = {node.arg for node in program.nodes(symbol) if isinstance(node, ast.arg)}
        key = (
            symbol,
            program.parts(symbol),
            tuple(homes[each] for each in named),
            frozenset(arguments.intersection(keywords)),
        )
        if key not in _WRITTEN:
            _WRITTEN[key] = _write_definition(program, symbol, homes, keywords)
        text, lines = _WRITTEN[key]
        body.append(text)
        for name, line in lines:
            if imports.setdefault(name, line) != line:
                raise ValueError(f"`{line}` clashes with `{imports[name]}`")
    return "\n".join([*_merged(imports.values()), *body, ""])


def _write_definition(
    program: _Program, symbol: Symbol, homes: Homes, keywords: Collection[str | None]
) -> _Written:
    own_module, source, imports = homes[symbol][0], program.module(symbol[0]), set()
    statement = pickle.loads(pickle.dumps(program.definition(symbol)))  # a quick deep copy
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        statement.name = homes[symbol][1]
    for function in statement.body if isinstance(statement, ast.ClassDef) else [statement]:
        if isinstance(function, ast.FunctionDef):
            _number_arguments(function, keywords)
    for node in walk(statement):
        if not isinstance(node, ast.Name):
            continue
        line = source.builtin_imports.get(node.id)
        if target := source.resolve(node.id):
            module, node.id = homes[target]
            line = None if module == own_module else f"from {module} import {node.id}"
        if line:
            imports.add((node.id, line))
    return ast.unparse(_Relink(program, own_module, homes).visit(statement)), imports


def _merged(import_lines: Iterable[str]) -> list[str]:
    """One statement for each module: every import statement costs a look-up on the device."""
    by_start: dict[str, list[str]] = defaultdict(list)
    for line in sorted(import_lines):
        start, _, name = line.partition("import ")
        by_start[start].append(name)
    return [f"{start}import {', '.join(names)}" for start, names in by_start.items()]
