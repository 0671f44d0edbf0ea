"""Whether a game has one equilibrium: Theorem 3, a spectral-radius test, and a search for a second."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qvimodels.analysis.equilibria import find_equilibria
from qvimodels.analysis.lipschitz import sampled_delta, slope_bounds
from qvimodels.closed_form.data import game_data
from qvimodels.common import validation as check
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.coordinator.monotonicity import constants
from qvimodels.coordinator.results import Equilibrium
from qvimodels.game.game import Game, require_game, require_papers_rate
from qvimodels.game.links import links_of

_THEOREM_3 = "Theorem 3"


@dataclass(frozen=True, eq=False, repr=False)
class Uniqueness(Printable):
    """The outcome of `uniqueness`. The constants are those of the game without its constraints, in watts and nats.

    Attributes
    ----------
    unique : bool or None
        True only with a proof, False only with two ``equilibria`` in hand, and otherwise None.
    message : str
        The proof, or what stands in its way.
    A, B : (links, links)
        Eqs. (39) and (40).
    min_eigenvalue : float
        Of the symmetric part of B.
    L : float
        The Lipschitz constant of the mapping F, Eq. (100).
    beta, Gamma, kappa : float or None
        Eqs. (62), (43) and (61). They are None unless B is positive definite.
    received, generated : float
        The largest left side of (45) and of (46), with equal weights. Both below 1 imply that B is positive definite.
    weighted : float
        The least that either can be made by any weights.
    delta_lower, delta_upper : float
        Bounds on the delta of Eq. (42). The first is sampled, and the second proved.
    theorem3 : bool
        Whether the theorem's conditions are proved to hold.
    spectral_radius : float
        Of the matrix that bounds how each link's best response moves with each other link. Below 1, best response is
        a contraction. For rate links the matrix is ``max_n D``, with a zero diagonal.
    equilibria : tuple of Equilibrium
        Those that the search found. There is no search after a proof.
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


class _Evidence(NamedTuple):
    """The fields of `Uniqueness` on which the proofs turn."""

    min_eigenvalue: float
    Gamma: float | None
    delta_lower: float
    delta_upper: float
    spectral_radius: float


def uniqueness(game: Game, *, starts: int = 16, samples: int = 64, seed: int = 0) -> Uniqueness:
    r"""Try to prove that ``game`` has one equilibrium; failing that, look for two.

    There are two proofs. Theorem 3 needs :math:`B` positive definite and :math:`\delta < 1 / \Gamma`. The other needs
    a spectral radius below 1, and no caps.

    Parameters
    ----------
    starts : int
        For `find_equilibria`. With 0 there is no search.
    samples : int
        The number of random allocations that give the lower bound on :math:`\delta`.
    seed : int
        Of the samples and the starts.

    Returns
    -------
    Uniqueness
    """
    require_game(game)
    require_papers_rate(game, "uniqueness, with Theorem 3,", "find_equilibria searches for a second equilibrium.")
    data = game_data(game)
    monotonicity = constants(data)
    rng = np.random.default_rng(check.count("seed", seed, 0))
    upper_bounds = slope_bounds(data)
    evidence = _Evidence(
        min_eigenvalue=monotonicity.min_eigenvalue,
        Gamma=monotonicity.Gamma,
        delta_lower=sampled_delta(game, check.count("samples", samples), rng),
        delta_upper=upper_bounds.delta,
        spectral_radius=_spectral_radius(upper_bounds.slopes),
    )
    not_covered = _why_not_covered(game)
    proof = None if not_covered else _proof(game, evidence)
    equilibria = find_equilibria(game, starts, seed) if check.count("starts", starts, 0) and not proof else []
    unique: bool | None
    if proof:
        unique = True
        message = f"Unique: proved by {proof}."
    else:
        several = len(equilibria) > 1
        unique = False if several else None
        finding = f"Not unique: {len(equilibria)} certified equilibria were found." if several else "Undecided."
        message = f"{finding} {not_covered or _why_proofs_fail(game, evidence)}"
    interference = np.eye(game.links) - monotonicity.B
    return Uniqueness(
        unique=unique,
        message=message,
        **monotonicity._asdict(),
        received=float(interference.sum(axis=1).max()),
        generated=float(interference.sum(axis=0).max()),
        weighted=_spectral_radius(interference),
        delta_lower=evidence.delta_lower,
        delta_upper=evidence.delta_upper,
        theorem3=proof == _THEOREM_3 and not game.constraints,
        spectral_radius=evidence.spectral_radius,
        equilibria=tuple(equilibria),
    )


def _why_not_covered(game: Game) -> str | None:
    """What puts the game outside both proofs, if anything does."""
    for objective, link in zip(game.objectives, links_of(game), strict=True):
        if link.form in ("power", "general") or link.price.any():
            return f"The proofs cover only the objectives rate and energy, and not {objective}."
    if game.has_custom or game.limits.min_rate.any() or (game.constraints and game.is_energy.any()):
        return "Of games with constraints, the proofs cover only rate links under masks and caps."
    return None


def _proof(game: Game, evidence: _Evidence) -> str | None:
    """The name of a proof that holds, for a game that they cover."""
    if evidence.Gamma is not None and evidence.delta_upper * evidence.Gamma < 1:
        return _THEOREM_3
    if evidence.spectral_radius < 1 and not game.limits.rows:
        return f"the spectral-radius test, at {evidence.spectral_radius:.3g}"
    return None


def _why_proofs_fail(game: Game, evidence: _Evidence) -> str:
    gamma = evidence.Gamma
    if gamma is None:
        reason = f"B is not positive definite: its least eigenvalue is {evidence.min_eigenvalue:.3g}."
    elif evidence.delta_lower * gamma >= 1:
        reason = f"Condition (42) fails: delta is at least {evidence.delta_lower * gamma:.3g} times 1/Gamma."
    else:
        reason = (
            f"Condition (42) is open: the upper bound on delta is {evidence.delta_upper * gamma:.3g} times 1/Gamma."
        )
    if not game.limits.rows:
        reason += f" The spectral radius is {evidence.spectral_radius:.3g}, not below 1."
    return reason


def _spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
