"""The processes that run firmware. A device has one only while it is awake."""

import json
import os
import shutil
import struct
import subprocess
import sys
import sysconfig
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from torpor.errors import TorporError
from torpor.testbed.standin import wire

STANDIN_FOLDER = Path(__file__).parents[1] / "standin"
_AMPLE_HEAP_BYTES = 448 * 1024
_STANDIN_HEAP_BYTES = 208 * 1024  # on top of a limit. What they leave of it slows every collection
_BATCH = struct.Struct(wire.BATCH_FORMAT)
_REPLY = struct.Struct(f"{wire.REPLY_FORMAT}{wire.INLINE_BYTES}s")
_REQUIRED_MODULES = "import cryptolib, vfs; vfs.VfsLfs2"


@dataclass(frozen=True)
class Interpreter:
    name: str  # with its version
    command: tuple[str, ...]
    is_micropython: bool


@cache
def find_interpreter(choice: str = "auto") -> Interpreter:
    """`choice` is "micropython", "cpython", or "auto" for the first of these that is at hand."""
    if choice != "cpython":
        # The environment's own comes first, whether or not the environment is activated.
        folders = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
        if program := shutil.which("micropython", path=folders):
            program = os.path.abspath(program)  # workers start in another folder
            script = f"{_REQUIRED_MODULES}; import sys; print(*sys.implementation.version[:3])"
            probe = subprocess.run([program, "-c", script], capture_output=True, text=True)
            if not probe.returncode:
                return Interpreter(
                    "MicroPython " + ".".join(probe.stdout.split()), (program,), True
                )
        if choice == "micropython":
            raise TorporError(
                "found no `micropython` with cryptolib and littlefs; put MicroPython's Unix port "
                "on the PATH, or use --interpreter cpython"
            )
    return Interpreter("CPython " + sys.version.split()[0], (sys.executable,), False)


def standin_names() -> list[str]:
    return sorted(path.stem.removeprefix("fake_") for path in STANDIN_FOLDER.glob("fake_*.py"))


class Worker:
    """One interpreter, and the testbed's end of the wire to it."""

    def __init__(self, process: "subprocess.Popen[bytes]", to_fd: int, from_fd: int) -> None:
        self.process = process
        self._to_fd, self._from_fd = to_fd, from_fd
        self.batches = 0
        self.awaited = False
        self.hung = False

    def boot(self, facts: dict[str, Any]) -> None:
        text = json.dumps(facts).encode()
        os.write(self._to_fd, _BATCH.pack(len(text)) + text)

    def reply(
        self, flags: int, pin: int, edge_us: int, now_us: int, value: int, data: bytes
    ) -> None:
        message = _REPLY.pack(flags, pin, edge_us, now_us, value, len(data), data)
        os.write(self._to_fd, message + data[wire.INLINE_BYTES :])

    def next_batch(self) -> bytes:
        """With its length in front. Empty if the firmware is stuck in a loop of its own."""
        self.awaited = True
        batch = os.read(self._from_fd, 65536)
        while batch and (len(batch) < 4 or len(batch) < 4 + _BATCH.unpack_from(batch)[0]):
            more = os.read(self._from_fd, 65536)
            batch = batch + more if more else b""
        self.awaited = False
        self.batches += 1
        if not batch and not self.hung:
            raise RuntimeError(f"the interpreter ended with status {self.process.wait()}")
        return batch


class WorkerPool:
    def __init__(self, interpreter: Interpreter, patience_s: float = 30) -> None:
        """Firmware that makes no call for `patience_s` of real time counts as hung."""
        self.interpreter = interpreter
        self.patience_s = patience_s
        self._idle: list[Worker] = []
        self._all: list[Worker] = []
        self._closed = threading.Event()
        _allow_many_open_files()
        threading.Thread(target=self._watch, daemon=True).start()

    def take(self, heap_bytes: int | None) -> Worker:
        """A heap of a set size takes a new process: a used one has its names scattered about."""
        if heap_bytes is None and self._idle:
            return self._idle.pop()
        command = list(self.interpreter.command)
        if self.interpreter.is_micropython:
            total_bytes = heap_bytes + _STANDIN_HEAP_BYTES if heap_bytes else _AMPLE_HEAP_BYTES
            command += ["-X", f"heapsize={total_bytes}"]
        command += ["-m", "worker", str(heap_bytes or 0), *standin_names()]
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that the user's Ctrl-C reaches only the testbed
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows's way
            # Paths end up in the heap, whose layout must not depend on where Torpor is installed.
            cwd=STANDIN_FOLDER,
            env=os.environ | {"MICROPYPATH": "", "PYTHONSAFEPATH": ""},
        )
        assert process.stdin and process.stdout
        self._all.append(Worker(process, process.stdin.fileno(), process.stdout.fileno()))
        return self._all[-1]

    def give_back(self, worker: Worker, heap_bytes: int | None) -> None:
        if heap_bytes is None and not worker.hung:
            worker.reply(wire.HALT, 0, 0, 0, 0, b"")
            self._idle.append(worker)
        else:
            self._all.remove(worker)
            worker.process.kill()
            worker.process.communicate()

    def close(self) -> None:
        self._closed.set()
        for worker in self._all:
            worker.process.kill()
        for worker in self._all:
            worker.process.communicate()
        self._all.clear()

    def _watch(self) -> None:
        awaited_before: set[tuple[Worker, int]] = set()
        waited_s = 0.0
        while not self._closed.wait(0.5):
            awaited = {(worker, worker.batches) for worker in list(self._all) if worker.awaited}
            waited_s = waited_s + 0.5 if awaited & awaited_before else 0.0
            awaited_before = awaited
            if waited_s >= self.patience_s:
                for worker, _ in awaited:
                    worker.hung = True
                    worker.process.kill()


def _allow_many_open_files() -> None:
    """Hundreds of nodes may be awake at once, each with two pipes."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 4096 if hard == resource.RLIM_INFINITY else min(4096, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
