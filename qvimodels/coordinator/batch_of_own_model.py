"""A batch whose game has a utility, a rule or a rate model of the user's own."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from qvimodels.closed_form.data import GameData, game_data
from qvimodels.common.errors import InputError
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.common.workers import abandoned, in_threads
from qvimodels.coordinator.batch_result import Batch, empty_batch, solve_draw
from qvimodels.coordinator.formula_route import has_formula_rounds, new_solver, require_some_route
from qvimodels.coordinator.point import in_outage
from qvimodels.coordinator.tolerances import CLOSED_FORM_TOL
from qvimodels.game.draws import Draws
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat

_MOST_DRAWS_PER_TASK = 64
_LEAST_TASKS_PER_THREAD = 4  # so that no thread waits long for a slower one


def solve_own_model(draws: Draws, workers: int, **limits: Any) -> Batch:
    """Compiled rounds on all threads, if the game has them. What they leave goes to `solve`, in one thread.

    ``limits`` are the arguments of `solve` that say when to stop.
    """
    batch = empty_batch(draws, limits["tol"] or CLOSED_FORM_TOL, np.empty((len(draws), 3)))
    batch.solved[:] = False
    example = _first_valid_game(draws)
    if example is not None:
        require_some_route(example)
    done = 0
    with showing(lambda: f"{done:,} of {len(draws):,} draws"):
        if example is not None and has_formula_rounds(example) and not example.limits.rows:
            tasks = _tasks(len(draws), workers)
            for solved in in_threads(lambda part: _plain_rounds(draws, example, part, batch), tasks, workers):
                done += solved
        for draw in np.flatnonzero(~batch.solved).tolist():
            if not abandoned():
                solve_draw(batch, draws, draw, **limits)
            done += 1
    consumed = batch.power.sum(axis=2) / draws.shared.amplifier_efficiency + draws.shared.circuit_power
    batch.efficiency[:] = bits_per_joule(batch.rate, consumed)
    return batch


def _first_valid_game(draws: Draws) -> Game | None:
    for draw in range(len(draws)):
        with suppress(InputError):
            return draws.game(draw)
    return None


def _tasks(draws: int, workers: int) -> Iterator[slice]:
    size = min(math.ceil(draws / (workers * _LEAST_TASKS_PER_THREAD)), _MOST_DRAWS_PER_TASK)
    return (slice(first, min(first + size, draws)) for first in range(0, draws, size))


def _plain_rounds(draws: Draws, example: Game, part: slice, batch: Batch) -> int:
    """The first stage of "auto", with the tape of ``example``. Returns how many of these draws it solves."""
    from qvimodels.coordinator.dynamics.formula_rounds import plain_settings

    solver = new_solver(example)
    settings = plain_settings(batch.tol)
    for draw, data in _valid_draws(draws, example, part):
        power = batch.power[draw]
        rounds, verdicts = solver.solve_afresh(data, power, settings, batch.tol)
        if verdicts is None or abandoned():
            continue
        certificate = [verdicts[name].max() for name in ("distance", "nash_gap", "violation")]
        if not all(share <= batch.tol for share in certificate):
            continue
        batch.residual[draw], batch.nash_gap[draw], batch.violation[draw] = certificate
        batch.rate[draw] = verdicts["nats"] * bits_per_nat(example)
        batch.utility[draw] = verdicts["utility"]
        batch.outage[draw] = in_outage(batch.rate[draw], example.limits.min_rate, batch.tol)
        batch.iterations[draw] = rounds
        batch.status[draw] = Status.SOLVED
        batch.solved[draw] = True
    return int(batch.solved[part].sum())


def _valid_draws(draws: Draws, example: Game, part: slice) -> Iterator[tuple[int, GameData]]:
    """The draws that the kernels can take, with their data. `solve` says what is wrong with the others."""
    shared = game_data(example)
    gains = draws.power_gains(part)
    shape = (len(gains), *shared.noise.shape)
    noise = np.broadcast_to(draws.values("noise", part), shape)
    with np.errstate(all="ignore"):
        phi = np.broadcast_to(example.snr_gap * draws.values("self_interference", part), shape)
        attenuation = np.where(shared.mask > 0, example.snr_gap / np.abs(np.einsum("bkkn->bkn", gains)), np.inf)
        is_valid = (attenuation.min(axis=2).max(axis=1) < np.inf) & (noise.min(axis=(1, 2)) > 0)
    for values in gains, noise, phi:
        flat = values.reshape(len(gains), -1)
        is_valid &= (flat.min(axis=1) >= 0) & (flat.max(axis=1) < np.inf)
    if not shared.phi.size:  # The tape then has no self-interference.
        is_valid &= ~phi.any(axis=(1, 2))
        phi = phi[:, :, :0]
    for offset in np.flatnonzero(is_valid).tolist():
        own = {"noise": noise[offset], "phi": phi[offset], "attenuation": attenuation[offset]}
        own = {name: np.array(values, order="C") for name, values in own.items()}
        yield part.start + offset, shared._replace(gains=gains[offset], **own)
