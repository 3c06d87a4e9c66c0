"""The `torpor` command. Only the chosen command's module is imported, so that help is quick."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from torpor.errors import TorporError

COMMANDS = {
    "demo": "run a built-in fleet on the virtual testbed",
    "init": "write a commented fleet file and its keys",
    "boards": "list the boards and their sleep currents",
    "plan": "predict freshness and lifetime for a fleet",
    "solve": "solve the schedule for a table of w, b and k",
    "simulate": "simulate long runs and large fleets",
    "testbed": "run the real firmware on virtual boards",
    "reproduce": "redraw the paper's result figures",
    "selftest": "check a real board and measure its timing",
    "image": "build a device's whole flash image",
    "flash": "write firmware, settings and key to a board",
    "collect": "store a gateway's readings; serve the dashboard; publish to MQTT",
    "status": "show a running network in the terminal",
    "set": "change nodes, or the network's policy, by radio",
    "update": "send new code and settings to nodes by radio",
    "rename": "give a node a new name, and keep its history",
    "backup": "save database, fleet file and keys, also while the collector runs",
    "dashboard": "open a stored network in the browser",
    "export": "write the readings as CSV or Parquet",
    "report": "compare measured with predicted age and lifetime",
    "energy": "log, analyse and calibrate from current traces",
}
EXIT_INTERRUPTED = 130
# Installed only where there are wheels of them: by the name that is imported.
OPTIONAL_LIBRARIES = {
    "bsdiff4": "bsdiff4",
    "cryptography": "cryptography",
    "esptool": "esptool",
    "littlefs": "littlefs-python",
    "matplotlib": "matplotlib",
    "numba": "numba",
    "pyarrow": "pyarrow",
    "scipy": "scipy",
}


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("torpor", version("torpor"))
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torpor", description="Keep sensor data as fresh as each battery's lifetime allows."
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = import_module(f"torpor.commands.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    gc.set_threshold(50_000)  # at the default, collecting takes a fifth of a large plan's time
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has µ and β
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        return args.run(args) or 0
    except TorporError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        library = OPTIONAL_LIBRARIES.get((error.name or "").partition(".")[0])
        if library is None:
            raise
        message = (
            f"`{words[0]}` needs the library {library}, which is not installed here; "
            f"try `pip install {library}`, or run this command on another computer"
        )
    except BrokenPipeError:
        # The reader has gone (`| head`); keep the interpreter from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    print(f"torpor: {message}", file=sys.stderr)
    return 1
