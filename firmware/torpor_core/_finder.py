"""Under CPython, keeps a released module importable by its old name. No device loads this."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

from torpor_core._moved import MOVED


class _Forwarder:
    """Finds an old name, and loads it as the very module that has the new one."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self._moved = moved

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        # An import returns whatever sys.modules holds once the loader is done.
        sys.modules[placeholder.__name__] = import_module(self._moved[placeholder.__name__])


def forward(moved: Mapping[str, str]) -> None:
    # First, or the files of a moved package would be loaded a second time under its old name.
    sys.meta_path.insert(0, _Forwarder(moved))


forward(MOVED)
