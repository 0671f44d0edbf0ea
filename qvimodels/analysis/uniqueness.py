"""Whether a game has one equilibrium: Theorem 3, a spectral-radius test, and a search for a second."""

from dataclasses import dataclass

import numpy as np

from qvimodels.analysis.equilibria import find_equilibria
from qvimodels.closed_form.data import ENERGY, GameData, game_data
from qvimodels.closed_form.waterfilling.water_level import EXACT, waterfilling_best_response
from qvimodels.common import validation as check
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.coordinator.monotonicity import Constants, constants, coupling
from qvimodels.coordinator.results import Equilibrium
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import random_powers


@dataclass(frozen=True, eq=False, repr=False)
class Uniqueness(Printable):
    """``unique`` is True only with a proof, False only with two ``equilibria`` in hand, and otherwise None.

    The constants are those of the game without its constraints, in watts and nats.

    Attributes
    ----------
    A, B, L, beta, Gamma, kappa : Eqs. (39), (40), (100), (62), (43), (61). The last three are None unless
        B is positive definite
    min_eigenvalue : of the symmetric part of B
    received, generated : the largest left side of (45) and of (46), with equal weights. Both below 1 imply
        that B is positive definite
    weighted : the least that either can be made by any weights
    delta_lower, delta_upper : bounds on the delta of Eq. (42); the first sampled, the second proved
    theorem3 : whether the theorem's conditions are proved to hold
    spectral_radius : of the matrix that bounds how each link's reply moves with each other link. Below 1,
        best response is a contraction. For rate links it is ``max_n D``, with a zero diagonal
    """

    unique: bool | None
    message: str
    A: Array
    B: Array
    min_eigenvalue: float
    L: float
    beta: float | None
    Gamma: float | None
    kappa: float | None
    received: float
    generated: float
    weighted: float
    delta_lower: float
    delta_upper: float
    theorem3: bool
    spectral_radius: float
    equilibria: tuple[Equilibrium, ...]

    def _table(self) -> Table:
        limit = "below 1/Gamma" + (f" = {1 / self.Gamma:.3g}" if self.Gamma else "")
        rows = [
            ("least eigenvalue of B", self.min_eigenvalue, "above 0"),
            ("received interference (45)", self.received, "below 1"),
            ("generated interference (46)", self.generated, "below 1"),
            ("either, with the best weights", self.weighted, "below 1"),
            *((name, getattr(self, name), "") for name in ("beta", "L", "Gamma", "kappa")),
            ("delta, sampled from below", self.delta_lower, ""),
            ("delta, bounded from above", self.delta_upper, limit),
            ("spectral radius", self.spectral_radius, "below 1"),
        ]
        return Table(self.message, ("quantity", "value", "wanted"), rows)


def uniqueness(game: Game, *, starts: int = 16, samples: int = 64, seed: int = 0) -> Uniqueness:
    """Try to prove that ``game`` has one equilibrium; failing that, look for two from ``starts`` starts.

    ``samples`` allocations give the lower bound on delta. ``starts=0`` skips the search.
    """
    require_game(game)
    data, found = game_data(game), constants(game_data(game))
    rng = np.random.default_rng(check.count("seed", seed, 0))
    lower = _delta_from_below(game, check.count("samples", samples), rng)
    upper, radius = _upper_bounds(data)
    theorem3 = found.Gamma is not None and upper * found.Gamma < 1
    proof, obstacle = _verdict(game, found, theorem3, lower, upper, radius)
    equilibria = find_equilibria(game, starts, seed) if check.count("starts", starts, 0) and not proof else []
    unique: bool | None = True if proof else False if len(equilibria) > 1 else None
    message = f"Unique: proved by {proof}." if proof else f"Undecided. {obstacle}"
    if unique is False:
        message = f"Not unique: {len(equilibria)} certified equilibria were found. {obstacle}"
    off = np.eye(game.links) - found.B
    return Uniqueness(
        unique,
        message,
        **found._asdict(),
        received=float(off.sum(axis=1).max()),
        generated=float(off.sum(axis=0).max()),
        weighted=_radius(off),
        delta_lower=lower,
        delta_upper=upper,
        theorem3=proof == "Theorem 3" and not game.constraints,
        spectral_radius=radius,
        equilibria=tuple(equilibria),
    )


def _verdict(
    game: Game, found: Constants, theorem3: bool, lower: float, upper: float, radius: float
) -> tuple[str, str]:
    """What proves uniqueness, or else what stands in the way."""
    data = game_data(game)
    if others := [
        str(goal)
        for goal, link in zip(game.objectives, links_of(game), strict=True)
        if link.form in ("power", "general") or link.price.any()
    ]:
        return "", f"The proofs cover only the objectives rate and energy, and not {others[0]}."
    if game.has_custom or data.min_rate.any() or (game.constraints and game.is_energy.any()):
        return "", "Of games with constraints, the proofs cover only rate links under masks and caps."
    if theorem3:
        return "Theorem 3", ""
    if radius < 1 and not data.cap_rows:
        return f"the spectral-radius test, at {radius:.3g}", ""
    if found.Gamma is None:
        obstacle = f"B is not positive definite: its least eigenvalue is {found.min_eigenvalue:.3g}."
    elif lower * found.Gamma >= 1:
        obstacle = f"Condition (42) fails: delta is at least {lower * found.Gamma:.3g} times 1/Gamma."
    else:
        obstacle = f"Condition (42) is open: the upper bound on delta is {upper * found.Gamma:.3g} times 1/Gamma."
    return "", obstacle + ("" if data.cap_rows else f" The spectral radius is {radius:.3g}, not below 1.")


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _cross_coupling(data: GameData, k: int) -> Array:
    row = coupling(data, k)
    row[k] = 0.0
    return row


def _ideal(floor: Array, psi: float) -> Array:
    power = np.empty_like(floor)
    waterfilling_best_response(floor, np.full_like(floor, np.inf), np.inf, ENERGY, psi, 0.0, 0.0, EXACT, power)
    return power


def _upper_bounds(data: GameData) -> tuple[float, float]:
    """A true bound on delta, and the spectral radius of a true bound on the replies' slopes.

    On m active subchannels, with x = p / z, the slope of Omega in z(n) is ``m x(n) / R - 1``. No x exceeds
    that of the best subchannel used alone and without interference, so ``sum x <= X R`` with
    ``X = x / ln(1 + x)`` there. Then the gradient's squared norm is at most ``m^2 X^2 - m``, and the whole
    reply moves at most ``X sqrt(m)`` times as far as the floor. A rate link's moves no farther than the floor.
    """
    links, squared = len(data.budget), 0.0
    slopes = np.empty((links, links))
    for k, quiet in enumerate(data.noise * data.inverse):
        row, stretch = _cross_coupling(data, k), 1.0
        if data.form[k] == ENERGY:
            usable, best = np.isfinite(quiet).sum(), quiet.min(keepdims=True)
            x = (_ideal(best, data.psi[k]) / best)[0] * (1 + 1e-9)
            stretch = np.sqrt(usable) * x / np.log1p(x)
            squared += usable * (stretch**2 - 1) * (row**2).sum(axis=0).max()
        slopes[k] = stretch * row.max(axis=1)
    return float(np.sqrt(squared)), _radius(slopes)


def _delta_from_below(game: Game, samples: int, rng: np.random.Generator) -> float:
    """The largest norm of Omega's Jacobian at some sampled allocations."""
    data, links, energy, largest = game_data(game), links_of(game), np.flatnonzero(game.is_energy).tolist(), 0.0
    for _ in range(min(samples, max(int(3e8 / (data.gains.size * len(data.budget))), 1)) if len(energy) else 0):
        floors, rows = links.floors(random_powers(links, rng) * 10 ** rng.uniform(-2, 0)), []
        for k in energy:
            x = _ideal(floors[k], data.psi[k]) / floors[k]
            slope = (np.count_nonzero(x) * x / np.log1p(x).sum() - 1) * (x > 0)
            rows.append((slope * _cross_coupling(data, k)).ravel())
        jacobian = np.array(rows)
        largest = max(largest, float(np.sqrt(np.linalg.eigvalsh(jacobian @ jacobian.T)[-1])))
    return largest
