"""Checks that Torpor installs without a compiler on computers that CI does not have."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PYTHONS = ("3.11", "3.13", "3.14")
PURE_PYTHON_SOURCES = ("esptool",)  # published without a wheel, and built without a compiler
# Its pip is set up with an index that has wheels of numpy, and of the PyYAML that apprise needs.
FROM_RASPBERRY_PI_OS = ("numpy", "apprise")


def _uv_pip(*words: str) -> str:
    return subprocess.check_output([sys.executable, "-m", "uv", "pip", *words, "-q"], text=True)


def check_intel_mac(python: str) -> None:
    """pip takes the newest versions whether or not they have wheels, so those must have them."""
    computer = ["--python-platform=x86_64-apple-darwin", f"--python-version={python}"]
    with tempfile.TemporaryDirectory() as folder:
        newest = f"{folder}/newest.txt"
        _uv_pip("compile", str(ROOT / "pyproject.toml"), *computer, "--output-file", newest)
        exceptions = [f"--no-binary={name}" for name in PURE_PYTHON_SOURCES]
        _uv_pip("compile", newest, *computer, "--only-binary=:all:", *exceptions)


def check_32_bit_pi(python: str) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    computer = {"sys_platform": "linux", "platform_machine": "armv7l", "python_version": python}
    wanted = [
        f"{each.name}{each.specifier}"
        for each in map(Requirement, project["dependencies"])
        if (not each.marker or each.marker.evaluate(computer))
        and each.name not in FROM_RASPBERRY_PI_OS
    ]
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37))]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--quiet", "--dest", folder]
        command += ["--only-binary=:all:", f"--python-version={python}"]
        subprocess.check_call([*command, *(f"--platform={tag}_armv7l" for tag in tags), *wanted])


if __name__ == "__main__":
    for python in PYTHONS:
        check_intel_mac(python)
        check_32_bit_pi(python)
    print("Intel Macs and 32-bit Raspberry Pis have the wheels that they need")
