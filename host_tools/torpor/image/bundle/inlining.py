"""Writes a function out in the one place that calls it.

Each function costs a wake some 25 bytes of loading and a call, so this is what lets the source
have many small ones. Whatever is not plainly safe stays a function.
"""

import ast
import copy
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from itertools import count

from torpor.image.bundle.names import KEPT_ATTRIBUTES
from torpor.image.bundle.trees import walk

_MOST_LOCALS = 24  # beyond the sixteenth, each use of one takes a second byte
_OWN_SCOPE = (ast.Lambda, ast.comprehension, ast.FunctionDef, ast.ClassDef, ast.Yield)
_UNSAFE = (*_OWN_SCOPE, ast.YieldFrom, ast.Global, ast.Nonlocal, ast.Import)

Body = list[ast.stmt]


def inline_single_calls(
    trees: Mapping[str, ast.Module], modules: Collection[str], kept: Collection[str]
) -> None:
    """Changes those of the `trees` that are among `modules`. Others call the functions `kept`."""
    mentions = Counter(name for tree in trees.values() for name in _mentions(tree))
    for module in (each for each in modules if each in trees):
        tree = trees[module]
        classes = [each for each in tree.body if isinstance(each, ast.ClassDef)]
        functions = [each for each in tree.body if isinstance(each, ast.FunctionDef)]
        methods = [m for each in classes for m in each.body if isinstance(m, ast.FunctionDef)]
        # As in names.py, a method with an underscore is none of MicroPython's.
        ours = [m for m in methods if "_" in m.name and not m.name.startswith("__")]
        single = {
            each.name: each
            for each in (*functions, *ours)
            if mentions[each.name] == 2  # its definition, and one more
            and each.name not in (*kept, *KEPT_ATTRIBUTES)
            and _can_move(each)
        }
        inliner = _Inliner(single, methods, {each.name for each in classes})
        for function in (*functions, *methods):
            inliner.finish(function)
        holders: list[ast.Module | ast.ClassDef] = [tree, *classes]
        for holder in holders:
            holder.body = [each for each in holder.body if each not in inliner.gone] or [ast.Pass()]


def _mentions(tree: ast.AST) -> Iterator[object]:
    for node in walk(tree):
        match node:
            case (
                ast.Name(id=name)
                | ast.Attribute(attr=name)
                | ast.FunctionDef(name=name)
                | ast.alias(name=name)
                | ast.Constant(value=str(name))
            ):
                yield name


def _can_move(function: ast.FunctionDef) -> bool:
    arguments = function.args
    is_plain = not (arguments.vararg or arguments.kwarg or arguments.kwonlyargs)
    is_safe = not any(isinstance(node, _UNSAFE) for node in walk(function)[1:])
    is_safe = is_safe and "super" not in _mentions(function)
    return is_plain and is_safe and not function.decorator_list


def _stored(function: ast.FunctionDef) -> list[str]:
    names = []
    for node in walk(function):
        match node:
            case ast.Name(ctx=ast.Store() | ast.Del(), id=name) | ast.ExceptHandler(name=str(name)):
                names.append(name)
            case ast.alias():
                names.append(node.asname or node.name)
    return list(dict.fromkeys(names))


def _locals(function: ast.FunctionDef) -> set[str]:
    return {*_stored(function), *(node.arg for node in walk(function) if isinstance(node, ast.arg))}


class _Inliner:
    def __init__(
        self,
        single: Mapping[str, ast.FunctionDef],
        methods: Collection[ast.FunctionDef],
        class_names: Collection[str],
    ) -> None:
        self._single, self._methods, self._class_names = single, methods, class_names
        self._begun: set[ast.FunctionDef] = set()
        self.gone: set[ast.FunctionDef] = set()

    def finish(self, function: ast.FunctionDef) -> None:
        """Writes out what it calls."""
        if function not in self._begun:
            self._begun.add(function)
            function.body = self._block(function.body, function)

    def _block(self, body: Body, caller: ast.FunctionDef) -> Body:
        for statement in body:
            if not isinstance(statement, _OWN_SCOPE):
                for holder in (statement, *getattr(statement, "handlers", ())):
                    for field in ("body", "orelse", "finalbody"):
                        if block := getattr(holder, field, None):
                            setattr(holder, field, self._block(block, caller))
        # No statement needs the scratch variables of another, so all have the same ones.
        return [new for statement in body for new in self._statement(statement, caller, count())]

    def _statement(
        self, statement: ast.stmt, caller: ast.FunctionDef, scratch: Iterator[int]
    ) -> Body:
        match statement:
            case ast.Assign(value=value) | ast.Expr(value=value) | ast.If(test=value):
                call = self._leading_call(value)
            case ast.Return(value=ast.expr() as value):
                call = self._leading_call(value)
            case _:
                call = None
        if not isinstance(call, ast.Call):
            return [statement]
        callee, arguments = self._callee(call)
        assert callee
        self.finish(callee)
        own, callees = _locals(caller), _locals(callee)
        named = {node.id for node in walk(callee) if isinstance(node, ast.Name)}
        is_last = isinstance(statement, ast.Return) and statement.value is call
        body = copy.deepcopy([*callee.body, ast.Return(ast.Constant(None))])
        body = body if is_last else _with_returns_last(body)
        if not body or callee is caller or own & named - callees:
            return [statement]
        if len(own | {f"_s{number}" for number in range(len(callees))}) > _MOST_LOCALS:
            return [statement]

        self.gone.add(callee)
        before: Body = []
        values: dict[str, ast.expr] = {}
        stored = _stored(callee)
        for parameter, argument in zip(callee.args.args, arguments, strict=True):
            is_local = isinstance(argument, ast.Name) and argument.id in own
            if parameter.arg not in stored and (is_local or isinstance(argument, ast.Constant)):
                values[parameter.arg] = argument
            else:
                values[parameter.arg] = variable = ast.Name(f"_s{next(scratch)}", ast.Load())
                before += self._statement(_assignment(variable.id, argument), caller, scratch)
        for name in stored:
            if name not in values:
                values[name] = ast.Name(f"_s{next(scratch)}", ast.Load())
        body = [_Substitute(values).visit(each) for each in body]
        if is_last:
            return before + body
        if isinstance(statement, ast.Assign | ast.Expr) and statement.value is call:
            return before + _ending_in(statement, body)
        if isinstance(last := body[-1], ast.Return):
            body, result = body[:-1], last.value
        else:
            result = ast.Name(f"_s{next(scratch)}", ast.Load())
            body = _ending_in(_assignment(result.id, call), body)
        rest = _Replace(call, result or ast.Constant(None)).visit(statement)
        return before + body + self._statement(rest, caller, scratch)

    def _callee(self, call: ast.Call) -> tuple[ast.FunctionDef | None, list[ast.expr]]:
        match call.func:
            case ast.Name(id=name):
                callee, arguments, is_method = self._single.get(name), call.args, False
            case ast.Attribute(value=owner, attr=name) if (
                getattr(owner, "id", "") not in self._class_names
            ):
                callee, arguments, is_method = self._single.get(name), [owner, *call.args], True
            case _:
                return None, []
        fits = (
            callee
            and (callee in self._methods) == is_method
            and len(callee.args.args) == len(arguments)
            and not call.keywords
            and not any(isinstance(each, ast.Starred) for each in arguments)
        )
        return callee if fits else None, arguments

    def _leading_call(self, node: ast.expr) -> ast.expr | None:
        """A call to write out, if only names and constants are worked out before it. Otherwise the
        first part that is more than those, or None."""
        parts: list[ast.expr]
        match node:
            case ast.Name() | ast.Constant():
                return None
            case ast.Call() if self._callee(node)[0]:
                return node
            case ast.Call():
                parts = [node.func, *node.args]
            case ast.BinOp():
                parts = [node.left, node.right]
            case ast.Tuple(elts=parts) | ast.List(elts=parts):
                pass
            case (
                ast.Attribute(value=first)
                | ast.Subscript(value=first)
                | ast.UnaryOp(operand=first)
                | ast.Compare(left=first)
                | ast.IfExp(test=first)
                | ast.BoolOp(values=[first, *_])
            ):
                parts = [first]
            case _:
                parts = []
        return next(filter(None, map(self._leading_call, parts)), ast.Constant(...))


def _assignment(name: str, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(name, ast.Store())], value, lineno=0)


def _returns(body: Body) -> bool:
    return any(isinstance(node, ast.Return) for statement in body for node in walk(statement))


def _with_returns_last(body: Body) -> Body:
    """What follows an `if` that returns becomes its `else`. Empty if a `return` has to jump."""
    index, statement = next(each for each in enumerate(body) if _returns([each[1]]))
    if isinstance(statement, ast.Return):
        return body[: index + 1]
    if not isinstance(statement, ast.If) or not isinstance(statement.body[-1], ast.Return):
        return []
    statement.body = _with_returns_last(statement.body)
    statement.orelse = _with_returns_last(statement.orelse + body[index + 1 :])
    return body[: index + 1] if statement.body and statement.orelse else []


def _ending_in(statement: ast.Assign | ast.Expr, body: Body) -> Body:
    """With the statement, given each `return`'s value, in the place of that."""
    *body, last = body
    if isinstance(last, ast.If):
        last.body, last.orelse = (_ending_in(statement, each) for each in (last.body, last.orelse))
        return [*body, last]
    assert isinstance(last, ast.Return)
    ending = copy.deepcopy(statement)
    ending.value = last.value or ast.Constant(None)
    is_idle = isinstance(ending, ast.Expr) and isinstance(ending.value, ast.Constant | ast.Name)
    return [*body, ast.Pass() if is_idle else ending]


class _Substitute(ast.NodeTransformer):
    def __init__(self, values: Mapping[str, ast.expr]) -> None:
        self._values = values

    def _name(self, name: str) -> str:
        return getattr(self._values.get(name), "id", name)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if isinstance(value := self._values.get(node.id), ast.Constant):
            return ast.Constant(value.value)
        return ast.Name(self._name(node.id), node.ctx)

    def visit_alias(self, node: ast.alias) -> ast.AST:
        return ast.alias(node.name, self._name(node.asname or node.name))

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        node.name = node.name and self._name(node.name)
        return self.generic_visit(node)


class _Replace(ast.NodeTransformer):
    def __init__(self, old: ast.expr, new: ast.expr) -> None:
        self._old, self._new = old, new

    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self._new if node is self._old else self.generic_visit(node)
