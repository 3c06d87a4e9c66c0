"""Rewrites package.json, the list of device modules that MicroPython's mip installs."""

import json
import tomllib
from pathlib import Path

from torpor_core._moved import MOVED

ROOT = Path(__file__).parents[1]
_FORWARD = "firmware/torpor_core/_forward.py"
# A main.py belongs in the board's root, beside the settings.
_NOT_INSTALLED = ("main.py", "_finder.py", "_forward.py")


def main() -> None:
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    sources = {
        path.relative_to(ROOT / folder).as_posix(): path.relative_to(ROOT).as_posix()
        for folder in ("firmware", "ap_gateway")
        for path in sorted((ROOT / folder).glob("torpor_*/**/*.py"))
        if path.name not in _NOT_INSTALLED
    }
    sources |= {name.replace(".", "/") + ".py": _FORWARD for name in MOVED}
    listed = ",\n    ".join(map(json.dumps, sources.items()))
    text = f'{{\n  "version": "{version}",\n  "urls": [\n    {listed}\n  ]\n}}\n'
    (ROOT / "package.json").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
