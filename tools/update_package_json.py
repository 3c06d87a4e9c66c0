"""Rewrites package.json, the list of device modules that MicroPython's mip installs."""

import json
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main() -> None:
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    urls = [
        json.dumps([f"{path.parent.name}/{path.name}", path.relative_to(ROOT).as_posix()])
        for folder in ("firmware", "ap_gateway")
        for path in sorted((ROOT / folder).glob("torpor_*/*.py"))
        if path.name != "main.py"  # it belongs in the board's root, beside the settings
    ]
    listed = ",\n    ".join(urls)
    text = f'{{\n  "version": "{version}",\n  "urls": [\n    {listed}\n  ]\n}}\n'
    (ROOT / "package.json").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
