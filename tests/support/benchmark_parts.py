"""The command line of a benchmark that has several parts."""

import sys


def run_parts(*parts):
    """Those that the arguments name, or all. Each returns whether it met its target."""
    by_name, missed = {part.__name__: part for part in parts}, []
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}\n")
        if not by_name[name]():
            missed.append(name)
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
