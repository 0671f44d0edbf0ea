"""Follow the barrier's path towards mu = 0, and finish exactly on the active set that it shows."""

import math

import numpy as np

from qvimodels.closed_form.data import POWER, GameData
from qvimodels.closed_form.homotopy.path import BarrierPath
from qvimodels.common.errors import InputError
from qvimodels.coordinator.methods import newton
from qvimodels.coordinator.options import HomotopyOptions
from qvimodels.coordinator.run import Run

# Newton's method tries to finish at the first mu, and again each time that mu has fallen by the factor.
_FIRST_FINISH = 1e-4
_FINISH_FACTOR = 30
_LEAST_MU = 1e-30
_FINISH_STEPS = 8
_FINISH_PATIENCE = 2

_STEPS_PER_PATH = 30_000  # for the first path; each later one gets as many more
_WORK_AT_ONCE = 5e7  # multiplications between two looks at the clock
_HOPELESS_ETA = 1e6  # A minimum rate whose multiplier grows so large cannot be met on this path.
_MOST_HOPELESS_PATHS = 2
# The logarithms of the barrier's weights lie within so much of 0. Unequal weights break ties, where paths would meet.
_FIRST_WIDTH = 0.2
_LATER_WIDTH = 1.0  # gives a very different path
# Rough counts of the multiplications in a Newton step.
_BLOCK_WORK = 4  # times K³, to factor one subchannel's block and solve with it
_ENTRY_WORK = 300  # for the logarithms and exponentials of one power


def step_work(data: GameData) -> int:
    """About how many multiplications one Newton step takes."""
    links, subchannels = data.noise.shape
    blocks = _BLOCK_WORK * subchannels * links**3
    border = (2 * links + data.cap_rows) ** 3
    entries = _ENTRY_WORK * data.noise.size
    return blocks + border + entries


def covers(data: GameData) -> bool:
    return not ((data.form == POWER).any() or data.price.any())


def solve(run: Run, options: HomotopyOptions, work: float = math.inf) -> None:
    """Follow one path after another, for at most ``work`` multiplications."""
    if not covers(run.data):
        raise InputError('method="homotopy" does not cover the objectives "power" and PricedRate. Use "pivoting".')
    run.begin("homotopy")
    last_step = run.iterations + work / step_work(run.data)
    run.record_start(run.initial_power())
    rng = np.random.default_rng(options.seed)
    hopeless_paths = 0
    for attempt in range(options.paths):
        width = _LATER_WIDTH if attempt else _FIRST_WIDTH
        path = BarrierPath(run.data, np.exp(rng.uniform(-width, width, run.data.noise.shape)))
        _follow(run, path, most_steps=min(_STEPS_PER_PATH * (1 + attempt), last_step - run.iterations))
        if path.largest_eta > _HOPELESS_ETA:
            hopeless_paths += 1
        if run.solved or run.exhausted or hopeless_paths == _MOST_HOPELESS_PATHS or run.iterations >= last_step:
            break
    if hopeless_paths:
        run.advice = "The paths end where a rate minimum cannot be met."
    else:
        run.advice = "No path reached a certified point. Try a looser tol, or options=HomotopyOptions(seed=1)."


def _follow(run: Run, path: BarrierPath, most_steps: float) -> None:
    steps_at_once = max(int(_WORK_AT_ONCE / step_work(run.data)), 1)
    finish_at = _FIRST_FINISH
    while True:
        steps_before = path.newton_steps
        path.advance(finish_at, 1 if run.observed else run.allowance(steps_at_once))
        run.iterations += path.newton_steps - steps_before
        over = path.lost or path.newton_steps > most_steps or run.exhausted
        if run.observed or (over and run.best is None):
            run.visit(*path.powers_and_prices(), steps=0)
        if run.exhausted:
            return
        if over or path.mu <= finish_at:
            newton.iterate(run, *path.powers_and_prices(), most=_FINISH_STEPS, patience=_FINISH_PATIENCE)
            if over or run.solved or path.mu < _LEAST_MU or path.largest_eta > _HOPELESS_ETA:
                return
            finish_at = path.mu / _FINISH_FACTOR
