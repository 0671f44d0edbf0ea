"""Run the benchmarks, or those named, and print Markdown tables. A missed target is marked, and fails the run."""

import importlib
import sys

GROUPS = (
    "speed",
    "scale",
    "robustness",
    "networks",
    "minimums",
    "tight_limits",
    "compiling",
    "variational",
    "own_model",
    "formulas",
    "self_interference",
    "checks",
    "reading",
    "optima",
    "cell_free_study",
    "fair_optima",
    "agreement",
    "peer",
    "claims",
)


def main(names):
    if set(names) - set(GROUPS):
        sys.exit(f"Choose from: {', '.join(GROUPS)}.")
    missed = 0
    for name in names or GROUPS:
        print(f"\n## {name}\n\n| What | Measured | Target |\n|---|---|---|")
        for row in importlib.import_module(name).rows():
            miss = row.met is not None and not row.met
            print(f"| {row.what} | {row.measured} | {row.target}{' **MISSED**' * miss} |", flush=True)
            missed += miss
    if missed:
        sys.exit(f"\n{missed} missed.")


if __name__ == "__main__":
    main(sys.argv[1:])
