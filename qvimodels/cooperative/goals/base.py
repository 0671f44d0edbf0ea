"""What the methods of `optimize` ask of a goal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.interference_free import rate_bounds
from qvimodels.cooperative.local.interference_pricing import interference_pricing
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ScaledGame, ScaledLimits
from qvimodels.game.game import Game

_LEAST_IN_PER_CENT = 1e-5  # the last digit of a gap in per cent


class ExactSolution(NamedTuple):
    x: Array  # (subchannels, links)
    bound: float  # a value that no feasible allocation reaches; infinite if ``x`` is not feasible


class MarginalTerms(NamedTuple):
    """At some allocation, the goal's gradient is a positive multiple of that of ``sum(weight * rate - price * x)``."""

    weight: Array  # (links,)
    price: Array  # (subchannels, links)


def proved_gap(value: Any, bound: Any) -> Any:
    """``bound / value - 1``, for numbers or arrays. It is infinite where the value is not positive."""
    if isinstance(value, float):  # A search asks at every pause, and NumPy would take a tenth of a short one.
        return math.inf if value <= 0 else bound / value - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(value <= 0, np.inf, np.divide(bound, value) - 1)


def gap_as_share(value: Any, bound: Any, at_stake: Any) -> Any:
    """``(bound - value) / at_stake``, for values of any sign. Where nothing is at stake, it is 0 or infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.divide(np.subtract(bound, value), at_stake)
    return np.where(np.isinf(value), np.inf, np.where(bound == value, 0.0, share))


def gap_in_words(gap: float) -> str:
    """In per cent, unless that would read as zero."""
    return f"a share {gap:.1e}" if 0 < gap < _LEAST_IN_PER_CENT else f"{gap:.3%}"


def require_logarithmic_rate(game: Game, who: str) -> None:
    """Raise an `InputError` that names the caller, ``who``, if the game has a formula for its rate."""
    if not game.rate_model.is_logarithmic:
        raise InputError(
            f'{who} holds only for the rate log2(1 + sinr), and this game has a rate_model. Use goal="sum_utility" in '
            'optimize: where the links maximise "rate", it is the sum rate.'
        )


class Goal(ABC):
    """A function of the whole network's powers, to be maximised, for one game and its weights.

    A new goal is a subclass in a file of its own, and an entry in `table.GOALS`. It needs a ``name``,
    `value_from_rates`, `bound_from_rates` and `local_optima`. That gives local runs from many starts, and the bound
    without interference. Each of the other members is off by default, and opens a faster method, a tighter bound or
    the taxes.

    The gap is a share of the value, so only a positive one is proved optimal: state a sum of logarithms as a
    geometric mean, or define `at_stake`. The default ``unit`` suits a value that is proportional to the rates, and to
    the weights.

    Values and bounds are in the units of `ScaledNetwork`. Where the network or the allocation is a stack, so are they.

    Attributes
    ----------
    weights : (links,)
        As the user gave them.
    scaled_weights : (links,)
        Those of the network.
    cost, own_cost : (links,)
        Those of the network.
    unit : float
        The factor from a scaled value to a public one.
    """

    name: ClassVar[str]

    #: Whether the value follows from the network's rates, which are Shannon's. Any other goal reads the game itself.
    is_function_of_rates: ClassVar[bool] = True

    #: Whether the value is ``sum(weight * rate) / network.consumed(x)``. WMMSE and the default `pricing_rounds` are
    #: written for that form.
    is_weighted_sum: ClassVar[bool] = False

    #: Whether it is ``sum(weight * rate / network.consumed_by_each(x))``.
    is_sum_of_ratios: ClassVar[bool] = False

    #: Whether one link without rate makes the value zero. Then no weight may be zero, and no rate is negligible.
    needs_every_link: ClassVar[bool] = False

    #: Whether the inequality of `dual_weights` holds, on which the Lagrangian dual rests.
    has_dual_bound: ClassVar[bool] = False

    #: Whether `dual_weights` depends on its ``shares``, so that the dual must search for the best.
    has_dual_shares: ClassVar[bool] = False

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        if self.is_function_of_rates:
            require_logarithmic_rate(game, f'goal="{self.name}"')
        given = 1.0 if weights is None else weights
        self.weights = check.per_link("weights", given, game.links, zero=not self.needs_every_link)
        if not self.weights.any():
            raise InputError("weights are all 0, but at least one must be positive.")
        self.game = game
        self.scaled_game = ScaledGame(game)
        self.scaled_weights = self.weights / self.weights.max()
        self.cost = np.zeros(game.links)
        self.own_cost = np.zeros(game.links)
        self.unit = self.scaled_game.bits_per_nat * float(self.weights.max())

    @classmethod
    def for_game(cls, game: Game, weights: ArrayLike | None) -> "Goal":
        """This goal, in the form that suits ``game``."""
        return cls(game, weights)

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return self.name.replace("_", " ")

    @property
    def unit_label(self) -> str:
        return f"bit/s{self.game.per_hertz}"

    def unused_objectives(self) -> str:
        """A sentence for a game in which a user wrote some link's objective, and may expect it to count. Else empty."""
        game = self.game
        count = sum(objective.terms() is None for objective in game.objectives) if game.has_custom else 0
        if not count:
            return ""
        whose = "1 link has" if count == 1 else f"{count} links have"
        return f'{whose} a Utility or another objective of your own, which the goal "{self.name}" does not use.'

    def network(
        self, gains: Array, noise: Array | None = None, self_interference: Array | None = None
    ) -> ScaledNetwork:
        """For the game's own gains, or for draws of others of their shape, as in `ScaledGame.network`."""
        return self.scaled_game.network(gains, self.scaled_weights, self.cost, self.own_cost, noise, self_interference)

    def link_rates(self, network: ScaledNetwork, x: Array) -> Array:
        """(links,), in nats, by the game's rate model."""
        return network.link_rates(x)

    def value(self, network: ScaledNetwork, x: Array) -> Any:
        return self.value_from_rates(network, self.link_rates(network, x), x)

    def at_stake(self, x: Array) -> float | None:
        """What the gap at ``x`` is a share of, if not the value."""
        return None

    def gap(self, value: float, bound: float, x: Array) -> float:
        """What ``bound`` leaves open above the ``value`` of ``x``, as a share."""
        at_stake = self.at_stake(x)
        return float(proved_gap(value, bound) if at_stake is None else gap_as_share(value, bound, at_stake))

    @abstractmethod
    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        """The value of ``x``, at which the links have these ``rates``, (links,)."""

    def bound_without_interference(self, network: ScaledNetwork) -> Any:
        """A value that no allocation within the budgets and masks exceeds."""
        return self.bound_from_rates(network, rate_bounds(network))

    @abstractmethod
    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        """An upper bound on the value of every allocation at which no link exceeds its entry of ``rates``."""

    @abstractmethod
    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        """Where a local solver ends from each start, under every constraint. All are (links, subchannels), in watts."""

    def _with_ipopt(self, starts: Sequence[Array], deadline: float, **form: bool) -> Iterator[Array]:
        """`local_optima` for a goal that a `GoalForm` with these fields describes."""
        from qvimodels.complementarity.cooperative import GoalForm, cooperate

        return cooperate(self.game, GoalForm(**form), self.weights / self.weights.max(), starts, deadline)

    @property
    def is_sum_over_links(self) -> bool:
        """Whether the value has one of the two forms for which there is branch and bound on one subchannel."""
        return self.is_weighted_sum or self.is_sum_of_ratios

    @property
    def has_pricing(self) -> bool:
        """Whether `pricing_rounds` climbs this goal."""
        return self.is_sum_over_links

    def pricing_rounds(self, network: ScaledNetwork, rounds: int, tol: float, starts: Array) -> int:
        """Compiled local runs within the budgets and masks, as in `interference_pricing`."""
        ignore_budgets = False
        return interference_pricing(network, np.zeros(network.max_power.shape), ignore_budgets, rounds, tol, starts)

    def dual_weights(self, shares: Array) -> Array:
        """(links,) weights ``u`` with ``value * consumed <= sum(u * rate)`` at every allocation.

        ``shares``, (links,), are `admissible_shares` if the goal `has_dual_shares`. The weights are then
        ``scaled_weights * shares``.
        """
        raise NotImplementedError

    def first_shares(self, rates: Array) -> Array:
        """(links,): where the search for shares begins, given the links' ``rates`` at a good allocation."""
        return np.full(len(rates), 1 / len(rates))

    def admissible_shares(self, shares: Array) -> Array:
        """``shares``, which are not negative, scaled so that the inequality of `dual_weights` holds."""
        return shares / shares.sum()

    def share_normal(self, shares: Array) -> Array:
        """(links,): the normal at ``shares`` to the surface of `admissible_shares`."""
        return np.ones(len(shares))

    @property
    def has_exact_solution(self) -> bool:
        """Whether `exact_solution` covers this game, but for any constraints that are written in CVXPY."""
        return False

    def exact_solution(
        self, network: ScaledNetwork, limits: ScaledLimits, known_bound: float, out_of_time: Callable[[], bool]
    ) -> ExactSolution:
        """The global optimum under ``limits``, found without a search and without the modelling layers."""
        raise NotImplementedError

    def marginal_terms(self, network: ScaledNetwork, x: Array) -> MarginalTerms | None:
        """What the taxes at ``x`` are computed from. None if the goal has no such gradient."""
        return None
