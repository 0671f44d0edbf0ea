"""What each command does. Each takes its parsed flags, and returns whether it succeeded."""

import logging
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable

import qvimodels as qm
from qvimodels.cli import output, warm_up
from qvimodels.cli.arguments import GAME_FLAGS, QUANTITY_FLAGS, flag_of
from qvimodels.common.progress import showing
from qvimodels.files.disk.access import as_path
from qvimodels.files.notation.quantities import quantity


def demo(flags: Namespace) -> bool:
    output.require_destinations(flags)
    game = qm.scenarios.rayleigh(seed=flags.seed)
    print(f"The paper's scenario at an SIR of 3 dB: {game}.", file=sys.stderr)
    result = qm.solve(game, strict=False)
    if not flags.json:
        print(result, end="\n\n", flush=True)
    verification = qm.verify(game, result)
    output.report(flags, result, verification)
    return verification.ok


def solve(flags: Namespace) -> bool:
    result = _equilibrium(flags)
    output.report(flags, result)
    return result.solved


def verify(flags: Namespace) -> bool:
    result = _equilibrium(flags)
    verification = qm.verify(result.game, result)
    output.report(flags, result, verification)
    return verification.ok


def optimize(flags: Namespace) -> bool:
    """The global method succeeds if it proves its gap. A local one has no gap to prove."""
    output.require_destinations(flags, source=as_path(flags.file))
    weights = flags.weights and quantity("weights", flags.weights, "number")
    best = qm.optimize(
        _game(flags),
        goal=flags.goal.replace("-", "_"),
        weights=weights,
        method=flags.method,
        gap=flags.gap,
        time_limit=flags.time_limit,
        effort=flags.effort,
    )
    output.report(flags, best)
    if best.interrupted:
        raise KeyboardInterrupt
    return best.optimal or best.method != "global"


def compile(flags: Namespace) -> bool:
    from qvimodels.compiler import jit, kernel_cache

    if jit.INTERPRETED:
        print("NUMBA_DISABLE_JIT is set, so there is nothing to compile.")
        return True
    logger = logging.getLogger("qvimodels")
    logger.setLevel(logging.ERROR)  # Here compiling needs no announcement.
    try:
        for name, job in warm_up.jobs():
            _compile_timed(name, job)
            if kernel_cache.failures:  # Compiling the rest would be wasted.
                print(f"qvimodels: error: {kernel_cache.describe_failure(kernel_cache.failures[-1])}", file=sys.stderr)
                return False
    finally:
        logger.setLevel(logging.NOTSET)
    print("Every kernel is compiled.")
    return True


def reproduce(flags: Namespace) -> bool:
    default_folder = "figures_quick" if flags.quick else "figures"
    result = qm.reproduce(
        flags.out or default_folder,
        quick=flags.quick,
        seed=flags.seed,
        scheduler=flags.scheduler,
        progress=not flags.quiet,
    )
    print(result)
    return True


def sweep(flags: Namespace) -> bool:
    result = qm.sweep(
        flags.file,
        flags.out,
        verify=flags.verify,
        scheduler=flags.scheduler,
        threads=flags.threads,
        progress=not flags.quiet,
        cdf=flags.cdf,
    )
    print(result)
    return result.ok


def _game(flags: Namespace) -> qm.Game:
    given = {name: getattr(flags, name) for name in GAME_FLAGS if getattr(flags, name) is not None}
    if flags.row is None:
        game = qm.load_game(flags.file, **given)
        if game.links == 2:
            _warn_of_decimal_commas(flags)
        return game
    if given:
        first = next(iter(given))
        raise qm.InputError(f"--row takes the game as the study has it, so {flag_of(first)} cannot apply.")
    return qm.study_game(flags.file, flags.row)


def _warn_of_decimal_commas(flags: Namespace) -> None:
    """With two links, ``20,23dBm`` may have been meant as one value for each."""
    for name in QUANTITY_FLAGS:
        text = getattr(flags, name)
        if isinstance(text, str) and "," in text:
            warnings.warn(
                f"{flag_of(name)} {text} is read as the one value {text.replace(',', '.')}. "
                "For one value a link, give each its unit.",
                stacklevel=2,
            )


def _equilibrium(flags: Namespace) -> qm.Equilibrium:
    output.require_destinations(flags, source=as_path(flags.file))
    return qm.solve(
        _game(flags),
        method=flags.method,
        backend=flags.backend,
        strict=False,
        tol=flags.tol,
        time_limit=flags.time_limit,
        nash_gap=flags.nash_gap,
        effort=flags.effort,
    )


def _compile_timed(name: str, job: Callable[[], object]) -> None:
    print(f"Compiling {name} ...", end="", file=sys.stderr, flush=True)
    began = time.monotonic()
    with showing(None):
        job()
    print(f" {time.monotonic() - began:.0f} s", file=sys.stderr)
