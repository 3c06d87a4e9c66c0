"""Device modules in this process, with a test's own stand-ins for what they import."""

import builtins
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest.mock import Mock

from torpor_core._moved import MOVED


def load(name, **standins):
    """A fresh copy. Each stand-in is a dict of a module's names, under that module's last name;
    MicroPython's own modules are mocks unless given."""
    modules = {each: Mock() for each in ("machine", "esp32", "time", "select", "gc", "flashbdev")}
    modules |= {each: SimpleNamespace(**names) for each, names in standins.items()}

    def importer(wanted, *_):
        wanted = MOVED.get(wanted, wanted)
        last = wanted.rpartition(".")[2]
        if last not in modules and wanted.startswith("torpor_"):
            path = Path(find_spec(wanted).origin)
            module = ModuleType(wanted)
            module.__builtins__ = vars(builtins) | {"__import__": importer}
            if wanted not in modules:
                modules[wanted] = module
                exec(compile(path.read_text("utf-8"), path, "exec"), vars(module))
            return modules[wanted]
        return modules[last] if last in modules else __import__(wanted)

    return importer(name)
