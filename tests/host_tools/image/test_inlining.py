"""A program does the same with its functions written out. CPython is the judge."""

import ast
from textwrap import dedent

import pytest

from torpor.image.bundle.inlining import inline_single_calls

PRELUDE = """
log = []
def note(x):
    log.append(x)
    return x
"""
WRITTEN_OUT = {
    "early returns": """
        def f(a):
            if a < 0:
                return note("low")
            elif a == 0:
                return
            a += 1
            if a > 2:
                return a
            note(a)
        def main(a):
            b = f(a)
            return a, b
    """,
    "the same names, nested, and twice in a statement": """
        def g(a, b):
            c = a - b
            return c * note(2)
        def f(b, a):
            c = g(note(b), a + 1)
            return c + b
        def h(c):
            for a in range(c):
                note(a)
            if c:
                return 7
            return c
        def main(a):
            c = 5
            return f(h(a), note(c)), a, c
    """,
    "a test, in a loop": """
        def f(a):
            if a % 2:
                return True
            return note(a) > 2
        def main(a):
            while a < 5:
                if not f(a) and note("and"):
                    note("even")
                a += 1
    """,
    "a return from a loop, in a return": """
        def f(a):
            from math import isqrt
            for b in range(a):
                try:
                    return 1 // b, isqrt(a)
                except ZeroDivisionError as error:
                    note(str(error))
        def main(a):
            try:
                return f(a)
            finally:
                note(a)
    """,
    "a method": """
        class Box:
            def f_add(self, b):
                self.a = b + 1
        def main(a):
            box = Box()
            note(box).f_add(a)
            log.clear()
            return box.a
    """,
}
KEPT = {
    "after something that it changes": """
        def f():
            log.append(1)
            return 1
        def main(a):
            return len(log) + f()
    """,
    "called only sometimes": """
        def f():
            return note(1)
        def main(a):
            return a and f()
    """,
    "called again and again": """
        def f():
            return note(len(log)) < 3
        def main(a):
            while f():
                pass
    """,
    "its global is the caller's local": """
        def f():
            return len(log)
        def main(log):
            return f()
    """,
    "a return from a loop": """
        def f(a):
            for b in range(a):
                return note(b)
        def main(a):
            return [f(a)]
    """,
    "a closure": """
        def f(a):
            return [lambda: a for _ in range(1)]
        def main(a):
            made = f(a)
            a = 9
            return made[0]()
    """,
}


def outcomes(source):
    names = {}
    exec(source, names)
    return [names["main"](a) for a in range(-1, 4)], names["log"]


@pytest.mark.parametrize("case", [*WRITTEN_OUT, *KEPT])
def test_it_does_the_same(case):
    source = PRELUDE + dedent((WRITTEN_OUT | KEPT)[case])
    tree = ast.parse(source)
    inline_single_calls({"m": tree}, ["m"], ["main", "note"])
    assert outcomes(ast.unparse(tree)) == outcomes(source)
    assert ("def f" in ast.unparse(tree)) == (case in KEPT)


def test_what_another_module_imports_stays():
    trees = {
        "m": ast.parse("def f(): return 1\ndef main(): return f()"),
        "other": ast.parse("from m import f"),
    }
    inline_single_calls(trees, ["m"], ["main"])
    assert "def f" in ast.unparse(trees["m"])
