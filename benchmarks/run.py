"""Run every benchmark, or those named: `make benchmarks ONLY="wake faults"`."""

import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent


def main(names: list[str]) -> int:
    scripts = {path.stem: path for path in sorted(FOLDER.glob("*.py")) if path.stem != "run"}
    if unknown := set(names) - set(scripts):
        sys.exit(f"no benchmark named {', '.join(unknown)}; there are {', '.join(scripts)}")
    # Some benchmarks are the long form of a test, and share its support code.
    environment = os.environ | {"PYTHONPATH": str(FOLDER.parent / "tests")}
    failed = []
    for name in names or scripts:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, scripts[name]], env=environment).returncode:
            failed.append(name)
    if failed:
        print("\nFailed:", ", ".join(failed))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
