"""The cap prices that best explain a given allocation, for certifying powers that come without any."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack, vstack

from qvimodels.closed_form.data import ENERGY, POWER, GameData, least_total
from qvimodels.closed_form.iteration import all_floors
from qvimodels.common.validation import Array


def implied_prices(data: GameData, power: Array, tol: float) -> Array | None:
    """Fit the multipliers of the tight constraints to the links' KKT rows, minimising the worst misfit.

    At low SNR the load is almost a step function of the prices, and the search that clears the caps
    needs to start this close.
    """
    links, near = len(power), max(10 * tol, 1e-7)
    floors, total = all_floors(data, power), power.sum(axis=1)
    nats = np.log1p(power / floors).sum(axis=1)
    k, n = np.nonzero(np.isfinite(floors))
    level, rows = (floors + power)[k, n], np.arange(len(k))
    sized = np.maximum(total, [least_total(data, link) for link in range(links)])
    typical = floors.min(axis=1) + power.max(axis=1)

    def columns(values: Array, row: NDArray[Any], column: NDArray[Any], width: int) -> csr_array:
        return csr_array((values.ravel(), (row.ravel(), column.ravel())), shape=(len(k), width))

    # Each row is level * (nu + mu + tariff) - eta - 1: not below zero unless full, nor above unless dry.
    loads = data.cap_weight[:, k, n] * level
    unit = 1 / max(np.median(loads.max(axis=0)), 1e-300)
    caps = columns(loads * unit, np.broadcast_to(rows, loads.shape), data.cap_row[:, n], data.cap_rows)
    matrix = hstack(
        [caps, columns(level / typical[k], rows, k, links), columns(-np.ones(len(k)), rows, k, links)]
    ).tocsr()
    own = np.where(data.form == ENERGY, nats / (data.psi + total).clip(1e-300), data.watt * (data.form == POWER))
    target = (data.form != POWER)[k] - level * (own[k] + data.price[k, n])
    wet, roomy = (power > near * sized[:, None])[k, n], (power < data.mask * (1 - near))[k, n]
    sides = vstack([matrix[wet], -matrix[roomy]])
    tight = [
        data.cap_load(power) > 1 - near,
        total > data.budget * (1 - near),
        nats < data.min_rate * (1 + near),
        [True],
    ]
    fit = linprog(
        np.eye(1, matrix.shape[1] + 1, matrix.shape[1])[0],
        hstack([sides, -np.ones((sides.shape[0], 1))]),
        np.concatenate([target[wet], -target[roomy]]),
        bounds=[(0, None if free else 0) for free in np.concatenate(tight)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return np.maximum(fit.x[: data.cap_rows], 0.0) * unit if fit.success else None
