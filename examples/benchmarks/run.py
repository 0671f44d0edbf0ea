"""Run the benchmarks, or those named, and print Markdown tables. A missed target is marked."""

import importlib
import sys

GROUPS = ("speed", "scale", "robustness", "agreement", "peer", "claims")


def main(names):
    if set(names) - set(GROUPS):
        sys.exit(f"Choose from: {', '.join(GROUPS)}.")
    for name in names or GROUPS:
        print(f"\n## {name}\n\n| What | Measured | Target |\n|---|---|---|")
        for row in importlib.import_module(name).rows():
            miss = row.met is not None and not row.met
            print(f"| {row.what} | {row.measured} | {row.target}{' **MISSED**' * miss} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
