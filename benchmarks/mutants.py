"""Do the tests notice wrong device code? Tries named breakages, then a seeded sample of mutants.

One survey finds the tests that reach each mutant. Those are then run against it, the quick ones
first, until one fails or the budget is spent. So a survivor may yet be caught by a slower test.
It all happens in copies of the project, and needs a system with `fork`.
"""

import argparse
import builtins
import gc
import importlib
import json
import os
import random
import resource
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import hypothesis
import pytest

from support.mutation import PROBE, Mutant, all_mutants, mutated, probed

ROOT = Path(__file__).resolve().parents[1]
TARGET = 0.9
_PACKAGES = ("ap_gateway", "boards", "firmware", "host_tools")
_COPIED = (*_PACKAGES, "tests", "examples", "build", "docs", "pyproject.toml")
_HOST_TESTS = ("testbed/runner", "testbed/sensors", "selftest", "sensors", "schedule", "plan")
_TESTS = ("tests/firmware", "tests/ap_gateway", *(f"tests/host_tools/{n}" for n in _HOST_TESTS))
_TESTS += ("tests/host_tools/energy/test_ina.py", "tests/host_tools/update", "tests/release")
_PRELOADED = (
    "numba",
    "scipy.stats",
    "pydantic",
    "esptool",
    "littlefs",
    "rich.progress",
    "mpy_cross",
)
_WORKER = "host_tools/torpor/testbed/standin/worker.py"
_WORKER_PROBE = f"""\
import builtins as _builtins, os as _os
_log, _seen = open(_os.getenv("PROBE_LOG"), "a"), set()
def _probe(number):
    if number not in _seen:
        _seen.add(number)
        _log.write("%d " % number)
        _log.flush()
_builtins.{PROBE} = _probe
"""

_NODE, _GATEWAY = "firmware/torpor_node/", "ap_gateway/torpor_gateway/"
_CAMPAIGN = "tests/firmware/test_faults.py::test_the_firmware_survives[%s]"
# Each has once passed the tests: its file, the text and what replaces it, and where to look.
BREAKAGES = {
    "the gateway's duty check removed": (
        _GATEWAY + "air/transceiver.py",
        ("not self._airtime.allows(answer, now_ms)", "False"),
        _CAMPAIGN % "a join replayed without pause",
    ),
    "the voltage never corrects the ledger": (
        _NODE + "pace/review.py",
        ('correct_by_voltage(state, node.settings["battery"])', "pass"),
        _CAMPAIGN % "currents above the board file's",
    ),
    "the sleep clock not corrected": (
        _NODE + "battery/ledger.py",
        ("error_ms, 0)", "0, 0)"),
        "tests/firmware/test_link.py",
    ),
    "a watchdog reset not booked": (
        _NODE + "restart.py",
        ('lost_ms = settings["watchdog_ms"]', "lost_ms = 0"),
        _CAMPAIGN % "watchdog resets",
    ),
    "the broadcast's replay counter not advanced": (
        _NODE + "link/answers.py",
        ("broadcast[0] + 1", "0"),
        "tests/firmware/test_link.py",
    ),
    "the epoch wraps to 0": (
        _GATEWAY + "schedule/coordinator.py",
        ("self.packed[0] % 255 + 1", "(self.packed[0] + 1) % 256"),
        "tests/ap_gateway/test_responder.py",
    ),
    "a sensor that hung is never tried again": (
        _NODE + "sensors/care.py",
        ("state.benched_sensors = 0", "pass"),
        _CAMPAIGN % "sensor raises or hangs",
    ),
}

Choice = Callable[[list[str]], list[str]]  # of the tests collected, those to run, in order


def _cpu_s() -> float:
    return sum(os.times()[:4])


class Recorder:
    """A pytest plugin that writes a line for each test: outcome, cost and the mutants reached."""

    def __init__(self, tree: Path, choose: Choice) -> None:
        self._results, self._log, self._choose = tree / "results", tree / "probes", choose
        self._reached: set[int] = set()
        self._at_import: set[int] = set()
        self._outcomes: set[str] = set()
        os.environ["PROBE_LOG"] = str(self._log)
        setattr(builtins, PROBE, self._reached.add)

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Any:
        yield
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self._choose(list(by_name))]
        self._at_import = set(self._reached)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._outcomes.add(report.outcome)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Any:
        self._log.write_text("")
        self._reached.clear()
        self._outcomes.clear()
        began_s = _cpu_s()
        result = yield
        reached = {*self._at_import, *self._reached, *map(int, self._log.read_text().split())}
        passed = self._outcomes == {"passed"}
        line = {"id": item.nodeid, "passed": passed, "s": _cpu_s() - began_s, "reached": [*reached]}
        with self._results.open("a") as file:
            print(json.dumps(line), file=file)
        return result


def run_tests(
    tree: Path, words: Sequence[str], limit_s: int, choose: Choice
) -> tuple[int, list[dict[str, Any]]]:
    """In a fork, which has the libraries loaded already. Returns pytest's status and the lines."""
    (tree / "results").write_text("")
    if not (child := os.fork()):
        status = 1
        try:
            os.chdir(tree)
            resource.setrlimit(resource.RLIMIT_CPU, (limit_s, limit_s))  # for endless loops
            resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
            output = os.open(tree / "output", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
            os.dup2(output, 1)
            os.dup2(output, 2)
            folders = [str(tree / name) for name in (*_PACKAGES, "tests")]
            sys.path[:0] = folders
            os.environ["PYTHONPATH"] = os.pathsep.join(folders)
            for name in [name for name in sys.modules if name.startswith("support")]:
                del sys.modules[name]
            options = ["-q", "--tb=no", "-p", "no:cacheprovider"]
            status = pytest.main([*options, *words], [Recorder(tree, choose)])
            sys.stdout.flush()
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return status, [json.loads(line) for line in (tree / "results").read_text().splitlines()]


@contextmanager
def edited(tree: Path, edits: dict[str, Callable[[str], str]]) -> Iterator[None]:
    def write(path: str, text: str) -> None:
        (tree / path).write_text(text, "utf-8")
        for compiled in (tree / path).parent.glob(f"__pycache__/{Path(path).stem}.*"):
            compiled.unlink()

    originals = {path: (tree / path).read_text("utf-8") for path in edits}
    try:
        for path, edit in edits.items():
            write(path, edit(originals[path]))
        yield
    finally:
        for path, text in originals.items():
            write(path, text)


def _failure(tree: Path, tests: Sequence[str], limit_s: int) -> str | None:
    """The first test that fails."""
    files = dict.fromkeys(test.partition("::")[0] for test in tests)

    def choose(names: list[str]) -> list[str]:
        return names if files.keys() == set(tests) else [test for test in tests if test in names]

    status, lines = run_tests(tree, ["-x", *files], limit_s, choose)
    if status == pytest.ExitCode.OK:
        return None
    if status < 0:
        return "(ran without end)"
    return str(lines[-1]["id"]) if lines else "(the tests could not be loaded)"


def try_breakage(tree: Path, name: str) -> bool:
    path, (text, replacement), test = BREAKAGES[name]
    if text not in (tree / path).read_text("utf-8") or _failure(tree, [test], 120):
        sys.exit(f"{name}: {path} has changed, or {test} fails without it")
    with edited(tree, {path: lambda source: source.replace(text, replacement)}):
        failed = _failure(tree, [test], 120)
    print(f"{name}: {failed or 'NOT CAUGHT'}", flush=True)
    return bool(failed)


def survey(trees: list[Path], sample: list[Mutant], words: Sequence[str], known: set[str]) -> Any:
    """Runs each test that is not known yet, with a probe before every mutant's statement."""
    by_path: dict[str, dict[int, Mutant]] = defaultdict(dict)
    for number, mutant in enumerate(sample):
        by_path[mutant.path][number] = mutant
    edits: dict[str, Any] = {path: partial(probed, numbered=n) for path, n in by_path.items()}
    edits[_WORKER] = lambda source: _WORKER_PROBE + source

    def survey_share(tree: Path, part: int) -> list[dict[str, Any]]:
        def choose(names: list[str]) -> list[str]:
            return [name for name in names if name not in known][part :: len(trees)]

        with edited(tree, edits):
            return run_tests(tree, ["--continue-on-collection-errors", *words], 3600, choose)[1]

    return in_parallel(trees, survey_share)


def tests_for(number: int, mutant: Mutant, surveyed: list[Any], budget_s: float) -> list[str]:
    """Quick ones first, from many files, and above all from a file named like the module."""
    words, taken, ranked = set(Path(mutant.path).stem.split("_")), Counter[str](), []
    for test in sorted(surveyed, key=lambda test: test["s"]):
        if test["passed"] and number in test["reached"]:
            file, function = test["id"].partition("[")[0].split("::", 1)
            taken.update((file, function))
            near = any(word.rstrip("s") in test["id"] for word in words)
            rank = (test["s"] + 0.01) * taken[file] ** 0.5 * taken[function] / (5 if near else 1)
            ranked.append((rank, test["s"], test["id"]))
    chosen: list[str] = []
    for _, cost_s, name in sorted(ranked):
        if cost_s <= budget_s or not chosen:
            chosen.append(name)
            budget_s -= cost_s + 0.01
    return chosen


def in_parallel(trees: list[Path], work: Callable[[Path, int], Any]) -> list[Any]:
    """`work` is given each tree and its number, in a process of its own."""
    children = []
    for number, tree in enumerate(trees):
        (tree / "answer").unlink(missing_ok=True)
        if not (child := os.fork()):
            try:
                (tree / "answer").write_text(json.dumps(work(tree, number)))
            except BaseException as error:
                print(repr(error), flush=True)
            os._exit(0)
        children.append(child)
    for child in children:
        os.waitpid(child, 0)
    return [each for tree in trees for each in json.loads((tree / "answer").read_text())]


def copy_project(tree: Path) -> Path:
    if not tree.exists():
        tree.mkdir(parents=True)
        for name in _COPIED:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("*.pyc"))
            elif (ROOT / name).exists():
                shutil.copy(ROOT / name, tree / name)
    return tree


def try_mutants(folder: Path, trees: list[Path], args: argparse.Namespace) -> bool:
    every = list(all_mutants(trees[0]))
    sample = random.Random(args.seed).sample(every, args.count)
    kept, trials = folder / "survey.json", folder / "trials.jsonl"
    surveyed = [t for t in json.loads(kept.read_text()) if t["passed"]] if kept.exists() else []
    words = args.tests or [name for name in _TESTS if (trees[0] / name).exists()]
    new = survey(trees, sample, words, {test["id"] for test in surveyed})
    kept.write_text(json.dumps(surveyed + new))
    print("Left out, as they fail with probes:", *(t["id"] for t in new if not t["passed"]))
    trials.touch()

    def outcomes() -> dict[int, str | None]:
        return dict(map(json.loads, trials.read_text().splitlines()))

    earlier = outcomes()

    def try_share(tree: Path, part: int) -> list[Any]:
        for number, mutant in list(enumerate(sample))[part :: len(trees)]:
            candidates = new if number in earlier else surveyed + new
            tests = tests_for(number, mutant, candidates, args.budget)
            if earlier.get(number) or (number in earlier and not tests):
                continue
            with edited(tree, {mutant.path: partial(mutated, mutant=mutant)}):
                failed = _failure(tree, tests, round(args.budget) + 20) if tests else None
            with trials.open("a") as file:
                print(json.dumps([number, failed]), file=file)
            print(f"{number} {mutant}\n    {failed or f'SURVIVED {len(tests)} tests'}", flush=True)
        return []

    sys.stdout.flush()
    in_parallel(trees, try_share)
    caught = sum(map(bool, outcomes().values()))
    print(f"Caught {caught} of {len(sample)}, drawn from {len(every)} (target: {TARGET:.0%})")
    return caught >= TARGET * len(sample)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", help="files or folders (default: the device code's)")
    parser.add_argument("--only", choices=("breakages", "mutants"))
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--budget", type=float, default=6, help="CPU seconds of tests for a mutant")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--folder", type=Path, help="keeps the copies; a rerun tries new tests on survivors"
    )
    args = parser.parse_args()
    for name in _PRELOADED:
        with suppress(ImportError):
            importlib.import_module(name)
    gc.freeze()
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    hypothesis.settings.register_profile("no shrinking", phases=("explicit", "generate"))
    hypothesis.settings.load_profile("no shrinking")  # the tests' own profile inherits it
    with tempfile.TemporaryDirectory(prefix="torpor-") as temporary:
        folder = (args.folder or Path(temporary)).resolve()
        trees = [copy_project(folder / f"copy-{number}") for number in range(args.jobs)]
        met = []
        if args.only != "mutants":
            met += [try_breakage(trees[0], name) for name in BREAKAGES]
        if args.only != "breakages":
            met.append(try_mutants(folder, trees, args))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
