"""Under CPython: a folder of source files stands in for the device's flash.

The firmware gets an `import` and an `open` of its own, so CPython's library never meets a stand-in.
"""

import builtins
import errno
import gc
import importlib
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import cpython_cryptolib
import cpython_deflate
import wire
from chip_times import SOURCE_NS_PER_BYTE
from link import Halt, link
from partitions import Partition

sys.modules["cryptolib"] = cpython_cryptolib
sys.modules["deflate"] = cpython_deflate

_ALSO_WITH_U = "array binascii collections errno heapq io json random re"
_FOLDER, _FILE = 0x4000, 0x8000

modules: dict[str, Any] = {}
path: list[str] = []
_built_in: dict[str, Any] = {
    "micropython": SimpleNamespace(const=lambda value: value, kbd_intr=lambda character: None),
    **{name: importlib.import_module(name) for name in ("builtins", "cmath", "math", "socket")},
    **{u + name: importlib.import_module(name) for name in _ALSO_WITH_U.split() for u in ("", "u")},
}


def _on_host(name: str) -> Path:
    if link.halted:
        raise Halt
    parts = [part for part in name.split("/") if part not in ("", ".", "..")]
    return Path(link.boot["flash"], *parts)


def _open(name: str, mode: str = "r") -> Any:
    if "b" in mode:
        return _on_host(name).open(mode)
    return _on_host(name).open(mode, encoding="utf-8", newline="")


def _stat(name: str) -> tuple[int, ...]:
    place = _on_host(name)
    return _FOLDER if place.is_dir() else _FILE, 0, 0, 0, 0, 0, place.stat().st_size, 0, 0, 0


def _ilistdir(folder: str = "") -> Iterator[tuple[str, int, int, int]]:
    for name in sorted(os.listdir(_on_host(folder))):
        status = _stat(f"{folder}/{name}")
        yield name, status[0], 0, status[6]


def _no_mounting(*_: object, **__: object) -> None:
    raise OSError(errno.ENODEV)


files = SimpleNamespace(
    stat=_stat,
    ilistdir=_ilistdir,
    listdir=lambda folder="": [entry[0] for entry in _ilistdir(folder)],
    mkdir=lambda name: _on_host(name).mkdir(),
    rmdir=lambda name: _on_host(name).rmdir(),
    remove=lambda name: _on_host(name).unlink(),
    rename=lambda old, new: os.replace(_on_host(old), _on_host(new)),
    statvfs=lambda name: (4096, 4096, 512, 480, 480, 0, 0, 0, 0, 255),
    sync=lambda: None,
    mount=_no_mounting,
    umount=_no_mounting,
)


@cache
def _compiled(source: bytes, name: str) -> CodeType:
    return compile(source, name, "exec")


def _run(file: str, namespace: dict[str, Any]) -> None:
    namespace["__builtins__"] = _firmware_builtins
    source = _on_host(file).read_bytes()
    link.charge(wire.LOADING, len(source) * SOURCE_NS_PER_BYTE // 1000)
    exec(_compiled(source, file.lstrip("/")), namespace)


def _load(name: str) -> Any:
    if name in modules or name in _built_in:
        return modules[name] if name in modules else _built_in[name]
    parent, _, last = name.rpartition(".")
    for folder in getattr(_load(parent), "__path__", ()) if parent else path:
        module, stem = ModuleType(name), f"{folder}/{last}"
        if _on_host(stem).is_dir():
            module.__path__, stem = [stem], f"{stem}/__init__"
        elif not _on_host(f"{stem}.py").is_file():
            continue
        modules[name] = module
        try:
            if _on_host(f"{stem}.py").is_file():
                _run(f"{stem}.py", vars(module))
        except BaseException:
            modules.pop(name, None)
            raise
        if parent:
            setattr(modules[parent], last, module)
        return module
    raise ImportError(f"no module named {name!r}")


def _import(
    name: str,
    importer: dict[str, Any] | None = None,
    _: object = None,
    names: Sequence[str] | None = (),
    level: int = 0,
) -> Any:
    if level and importer:
        package = importer["__name__"].rsplit(".", level - ("__path__" in importer))[0]
        name = f"{package}.{name}".rstrip(".")
    module = _load(name)
    for wanted in names or ():
        if wanted != "*" and hasattr(module, "__path__") and not hasattr(module, wanted):
            _load(f"{name}.{wanted}")
    return module if names else _load(name.partition(".")[0])


_firmware_builtins = vars(builtins) | {"__import__": _import, "open": _open}


def install(standins: dict[str, Any]) -> None:
    _built_in.update(standins, vfs=files)
    gc.freeze()


def mount_root(folder: str) -> list[str]:
    modules["flashbdev"] = SimpleNamespace(bdev=Partition("vfs"))
    return ["", "/lib"]


def run_main(print_to_uart: Any) -> None:
    _firmware_builtins["print"] = print_to_uart
    _run("main.py", {"__name__": "__main__"})


def describe(error: BaseException) -> str:
    """As MicroPython words it, with the firmware's frames only."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [
        f'  File "{frame.filename}", line {frame.lineno}, in {frame.name}\n'
        for frame in frames
        if not os.path.isabs(frame.filename)
    ]
    ending = traceback.format_exception_only(error)
    return "".join(["Traceback (most recent call last):\n", *lines, *ending])


def unmount_root() -> None:
    modules.clear()
