"""How fast best responses move with the other links' powers, in a game without constraints.

``delta``, of Eq. (42), is the Lipschitz constant of the mapping Omega. Take an energy link without a budget, on the
floors z, with m active subchannels, the SINRs ``x = p / z`` and the rate ``R = sum(ln(1 + x))``. On those subchannels::

    d Omega / d z[n] = m x[n] / R - 1
"""

from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import ENERGY, GameData, game_data
from qvimodels.closed_form.waterfilling.water_level import EXACT, waterfilling_best_response
from qvimodels.common.validation import Array
from qvimodels.coordinator.monotonicity import coupling
from qvimodels.game.game import Game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import random_powers

_ROUNDING_MARGIN = 1e-9  # the share by which the greatest SINR is raised
_SAMPLING_WORK = 3e8  # multiplications; a large game gets fewer samples
_SAMPLED_DECADES = 2  # A sampled allocation is scaled down by up to so many.


class SlopeBounds(NamedTuple):
    delta: float
    slopes: Array  # (links, links): link k's best response moves at most ``slopes[k, i]`` times as far as link i


def slope_bounds(data: GameData) -> SlopeBounds:
    """Proved upper bounds.

    No SINR exceeds that of the best subchannel used alone and without interference, so ``sum(x) <= X R`` with
    ``X = x / ln(1 + x)`` there. Then the squared norm of Omega's gradient in z is at most ``m^2 X^2 - m``, and the
    best response moves at most ``X sqrt(m)`` times as far as the floor. A rate link's moves no farther than the floor.
    """
    links = len(data.budget)
    delta_squared = 0.0
    slopes = np.empty((links, links))
    for k, noise_floor in enumerate(data.noise * data.attenuation):
        floor_slopes = _floor_slopes(data, k)
        magnification = 1.0
        if data.form[k] == ENERGY:
            usable = np.isfinite(noise_floor).sum()
            sinr = _sinr_without_budget(noise_floor.min(keepdims=True), data.psi[k])[0] * (1 + _ROUNDING_MARGIN)
            magnification = np.sqrt(usable) * sinr / np.log1p(sinr)
            delta_squared += usable * (magnification**2 - 1) * (floor_slopes**2).sum(axis=0).max()
        slopes[k] = magnification * floor_slopes.max(axis=1)
    return SlopeBounds(delta=float(np.sqrt(delta_squared)), slopes=slopes)


def sampled_delta(game: Game, samples: int, rng: np.random.Generator) -> float:
    """A lower bound on delta: the largest spectral norm of Omega's Jacobian at some random allocations."""
    energy_links = np.flatnonzero(game.is_energy).tolist()
    if not energy_links:
        return 0.0
    data = game_data(game)
    links = links_of(game)
    affordable = max(int(_SAMPLING_WORK / (data.gains.size * game.links)), 1)
    largest = 0.0
    for _ in range(min(samples, affordable)):
        floors = links.floors(random_powers(links, rng) * 10 ** rng.uniform(-_SAMPLED_DECADES, 0))
        jacobian = np.array([_omega_gradient(data, k, floors[k]).ravel() for k in energy_links])
        largest = max(largest, float(np.sqrt(np.linalg.eigvalsh(jacobian @ jacobian.T)[-1])))
    return largest


def _omega_gradient(data: GameData, k: int, floor: Array) -> Array:
    """(links, subchannels): the derivatives of energy link ``k``'s Omega in everyone's powers."""
    sinr = _sinr_without_budget(floor, data.psi[k])
    by_floor = (np.count_nonzero(sinr) * sinr / np.log1p(sinr).sum() - 1) * (sinr > 0)
    return by_floor * _floor_slopes(data, k)


def _floor_slopes(data: GameData, k: int) -> Array:
    """(links, subchannels): the derivative of link ``k``'s floor in each link's power on the same subchannel."""
    slopes = coupling(data, k)
    slopes[k] = 0.0
    return slopes


def _sinr_without_budget(floor: Array, psi: float) -> Array:
    """(subchannels,): at an energy link's best response, with no budget, mask or minimum rate."""
    power = np.empty_like(floor)
    mask = np.full_like(floor, np.inf)
    waterfilling_best_response(
        floor, mask, budget=np.inf, form=ENERGY, psi=psi, min_rate=0.0, level=0.0, accuracy=EXACT, out=power
    )
    return power / floor
