"""What each command does. Each returns whether it succeeded."""

import json
import logging
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import qvimodels as qm
from qvimodels.cli import warm_up
from qvimodels.cli.arguments import QUANTITY_FLAGS, READING_FLAGS
from qvimodels.common.progress import showing
from qvimodels.files.disk.access import as_path, require_writable
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.stored.results import RESULT_SUFFIXES, result_record
from qvimodels.files.stored.serialization import json_ready


def demo(flags: Namespace) -> bool:
    _check_outputs(flags)
    game = qm.scenarios.rayleigh(seed=flags.seed)
    print(f"The paper's scenario at an SIR of 3 dB: {game}.", file=sys.stderr)
    result = qm.solve(game, strict=False)
    if not flags.json:
        print(result, end="\n\n", flush=True)
    return _report(flags, result, qm.verify(game, result))


def solve(flags: Namespace) -> bool:
    return _report(flags, _solved(flags))


def verify(flags: Namespace) -> bool:
    result = _solved(flags)
    return _report(flags, result, qm.verify(result.game, result))


def optimize(flags: Namespace) -> bool:
    _check_outputs(flags, as_path(flags.file))
    weights = flags.weights and quantity("weights", flags.weights, "number")
    goal = flags.goal.replace("-", "_")
    best = qm.optimize(
        _game(flags), goal, weights, flags.method, flags.gap, None, flags.time_limit, effort=flags.effort
    )
    _report(flags, best)
    if best.interrupted:
        raise KeyboardInterrupt
    return best.optimal or best.method != "global"


def compile(flags: Namespace) -> bool:
    from qvimodels.compiler import jit, kernel_cache

    if jit.INTERPRETED:
        print("NUMBA_DISABLE_JIT is set, so there is nothing to compile.")
        return True
    logging.getLogger("qvimodels").setLevel(logging.ERROR)  # Here compiling needs no announcement.
    try:
        for name, job in warm_up.jobs():
            print(f"Compiling {name} ...", end="", file=sys.stderr, flush=True)
            began = time.monotonic()
            with showing(None):
                job()
            print(f" {time.monotonic() - began:.0f} s", file=sys.stderr)
            if kernel_cache.failures:  # Compiling the rest would be wasted.
                print(f"qvimodels: error: {kernel_cache.describe_failure(kernel_cache.failures[-1])}", file=sys.stderr)
                return False
    finally:
        logging.getLogger("qvimodels").setLevel(logging.NOTSET)
    print("Every kernel is compiled.")
    return True


def reproduce(flags: Namespace) -> bool:
    folder = flags.out or ("figures_quick" if flags.quick else "figures")
    print(qm.reproduce(folder, quick=flags.quick, seed=flags.seed, scheduler=flags.scheduler, progress=not flags.quiet))
    return True


def sweep(flags: Namespace) -> bool:
    result = qm.sweep(
        flags.file,
        flags.out,
        verify=flags.verify,
        scheduler=flags.scheduler,
        threads=flags.threads,
        progress=not flags.quiet,
    )
    print(result)
    return result.ok


def _game(flags: Namespace) -> qm.Game:
    others = "select", "transmit_power", "energy_links", "objective", "seed", "best_effort", "cap_per_subchannel"
    given = {
        name: value
        for name in (*QUANTITY_FLAGS, *READING_FLAGS, *others)
        if (value := getattr(flags, name)) is not None
    }
    if flags.row is None:
        return qm.load_game(flags.file, **given)
    if given:
        raise qm.InputError(
            f"--row takes the game as the study has it, so --{next(iter(given)).replace('_', '-')} cannot apply."
        )
    return qm.study_game(flags.file, flags.row)


def _solved(flags: Namespace) -> qm.Equilibrium:
    _check_outputs(flags, as_path(flags.file))
    game = _game(flags)
    limits = {name: getattr(flags, name) for name in ("tol", "time_limit", "nash_gap", "effort")}
    return qm.solve(game, flags.method, flags.backend, strict=False, **limits)


def _check_outputs(flags: Namespace, source: Path | None = None) -> None:
    """Refuse a bad destination before the work, not after it."""
    if flags.out:
        target = as_path(flags.out)
        require_writable(target, RESULT_SUFFIXES)
        if source and source.exists() and target.exists() and source.samefile(target):
            raise qm.InputError(f"--out {flags.out} would overwrite the input. Choose another name.")
    if flags.plot:
        from qvimodels.plots.figures import PICTURE_SUFFIXES

        require_writable(as_path(flags.plot), PICTURE_SUFFIXES)


def _report(flags: Namespace, result: qm.Equilibrium | qm.Optimum, verification: Any = None) -> bool:
    extra = {}
    if verification is not None:
        extra = {"ok": verification.ok, "verification": [row._asdict() for row in verification.rows]}
    if flags.json:
        print(json.dumps(result_record(result) | json_ready(extra), allow_nan=False))
    else:
        print(result if verification is None else verification)
    if flags.out:
        qm.save_result(result, flags.out, **extra)
    if flags.plot:
        from qvimodels.plots.figures import new_axes, save

        if isinstance(result, qm.Optimum):
            save(qm.plots.allocation(result, new_axes()).figure, as_path(flags.plot))
        else:
            save(qm.plots.waterfilling_figure(result), as_path(flags.plot))
    for written in filter(None, (flags.out, flags.plot)):
        print(f"Wrote {written}.", file=sys.stderr)
    return bool(verification.ok if verification is not None else isinstance(result, qm.Optimum) or result.solved)
