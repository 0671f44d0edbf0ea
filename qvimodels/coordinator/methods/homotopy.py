"""Follow the barrier's path towards mu = 0, and finish exactly on the active set that it shows."""

import math

import numpy as np

from qvimodels.closed_form.data import POWER, GameData
from qvimodels.closed_form.homotopy.path import Path
from qvimodels.common.errors import InputError
from qvimodels.coordinator.methods import newton
from qvimodels.coordinator.options import HomotopyOptions
from qvimodels.coordinator.run import Run

_FIRST_FINISH, _LAST_FINISH = 1e-4, 1e-30
_STEPS_PER_PATH = 30_000
_HOPELESS_ETA = 1e6


def step_work(data: GameData) -> int:
    """About how many multiplications one Newton step takes."""
    links, subchannels = data.noise.shape
    return 4 * subchannels * links**3 + (2 * links + data.cap_rows) ** 3 + 300 * data.noise.size


def covers(data: GameData) -> bool:
    return not ((data.form == POWER).any() or data.price.any())


def solve(run: Run, options: HomotopyOptions, work: float = math.inf) -> None:
    if not covers(run.data):
        raise InputError('method="homotopy" does not cover the objectives "power" and PricedRate. Use "pivoting".')
    run.begin("homotopy")
    last_step = run.iterations + work / step_work(run.data)
    run.record_start(run.initial_power())
    rng, hopeless = np.random.default_rng(options.seed), 0
    for attempt in range(options.paths):
        # Unequal weights break the ties at which paths would meet. Wider ones give a very different path.
        width = 0.2 if attempt == 0 else 1.0
        path = Path(run.data, np.exp(rng.uniform(-width, width, run.data.noise.shape)))
        _follow(run, path, min(_STEPS_PER_PATH * (1 + attempt), last_step - run.iterations))
        hopeless += path.largest_eta > _HOPELESS_ETA
        if run.solved or run.exhausted or hopeless == 2 or run.iterations >= last_step:
            break
    run.advice = (
        "The paths end where a rate minimum cannot be met."
        if hopeless
        else "No path reached a certified point. Try a looser tol, or options=HomotopyOptions(seed=1)."
    )


def _follow(run: Run, path: Path, most: float) -> None:
    at_once, finish_at = max(int(5e7 / step_work(run.data)), 1), _FIRST_FINISH
    while True:
        before = path.newton_steps
        path.advance(finish_at, 1 if run.observed else run.allowance(at_once))
        run.iterations += path.newton_steps - before
        over = path.lost or path.newton_steps > most or run.exhausted
        if run.observed or (over and run.best is None):
            run.visit(*path.powers_and_prices(), steps=0)
        if run.exhausted:
            return
        if over or path.mu <= finish_at:
            newton.iterate(run, *path.powers_and_prices(), most=8, patience=2)
            if over or run.solved or path.mu < _LAST_FINISH or path.largest_eta > _HOPELESS_ETA:
                return
            finish_at = path.mu / 30
