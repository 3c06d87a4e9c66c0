"""Turns the node's state into a plain list, and each of its fields into an index."""

import ast

from torpor_node.memory.state import (
    FIELD_NAMES,
    ROW_NAMES,
    SAVED_INDEXES,
    SAVED_TAGS,
    STATE_BYTES,
    STATE_FORMAT,
)

_STATE_MODULE = "torpor_node.memory.state"
_AS_A_LIST = f"""
STATE_FORMAT = {STATE_FORMAT!r}
STATE_BYTES = {STATE_BYTES}
SAVED_INDEXES = {SAVED_INDEXES!r}
SAVED_TAGS = {SAVED_TAGS!r}
def State(record): return list(values_in(record))
def set_values(state, values): state[:] = values
"""


def _index_of(field: str) -> ast.expr:
    """Counted from the nearer end, since a small number takes less code."""
    index = FIELD_NAMES.index(field)
    from_end = len(FIELD_NAMES) - index
    if index < from_end:
        return ast.Constant(index)
    return ast.UnaryOp(ast.USub(), ast.Constant(from_end))


class _Index(ast.NodeTransformer):
    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        is_row = isinstance(node.value, ast.Attribute) and node.value.attr in ROW_NAMES
        self.generic_visit(node)
        if is_row and isinstance(first := node.value, ast.Subscript):
            return ast.Subscript(
                first.value, ast.BinOp(first.slice, ast.Add(), node.slice), node.ctx
            )
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        match node.value:
            case ast.Name(id="state") | ast.Attribute(attr="state") if node.attr in FIELD_NAMES:
                return ast.Subscript(node.value, _index_of(node.attr), node.ctx)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Call(func=ast.Name(id="values_of"), args=[state]):
                return state
        return node


def pack_state(module: str, tree: ast.Module) -> None:
    if module == _STATE_MODULE:
        tree.body += ast.parse(_AS_A_LIST).body  # later definitions replace earlier ones
    if module.startswith("torpor_node."):
        _Index().visit(tree)
