"""The power control game."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.tables import Table, as_html
from qvimodels.common.validation import Array
from qvimodels.game import checked
from qvimodels.game.constraints.arguments import checked_constraints
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.limits import Limits, Stated
from qvimodels.game.objectives.arguments import checked_objectives
from qvimodels.game.objectives.base import Objective
from qvimodels.game.rates.base import RateModel
from qvimodels.game.rates.from_formula import FormulaRate
from qvimodels.game.rates.logarithmic import LogarithmicRate
from qvimodels.game.rates.rate_formula import RateFormula, checked_rate_formula
from qvimodels.game.rates.self_interference import SelfInterference
from qvimodels.game.rates.shannon import Shannon

Derived = TypeVar("Derived")
_HIGHEST_SNR = 1e100
HIGHEST_PHI = 1e20  # of the self-interference times the SNR gap; its square times any SNR must not overflow
ARGUMENTS = (
    "gains",
    "noise",
    "budget",
    "circuit_power",
    "objective",
    "constraints",
    "bandwidth",
    "amplifier_efficiency",
    "snr_gap",
    "labels",
    "origin",
    "self_interference",
    "rate_model",
)


class Game:
    r"""K links that share N subchannels, each maximising an objective of its own. Immutable.

    With the powers :math:`p`, the gains :math:`g`, the noise :math:`\sigma^2`, the self-interference :math:`s`, the
    SNR gap :math:`\Gamma` and the bandwidth :math:`B`, link :math:`k` has the rate

    .. math::

        R_k = B \sum_n \log_2 \left(1 + \frac{g_{kkn} p_{kn}}
        {\Gamma (\sigma^2_{kn} + \sum_{i \ne k} g_{kin} p_{in} + s_{kn} g_{kkn} p_{kn})}\right).

    Parameters
    ----------
    gains : (K, K, N)
        Linear power gains, ``[receiver, transmitter, subchannel]``. Complex input is a response H, and becomes
        ``|H|^2``.
    noise : scalar, (K,) or (K, N)
        Watts on each subchannel.
    budget : scalar or (K,)
        The maximum radiated power, in watts.
    circuit_power : scalar or (K,)
        Watts. Energy links need it.
    objective
        ``"rate"``, ``"energy"``, ``"power"``, or an `Objective` such as `PricedRate` or `Utility`; for all links or
        for each.
    constraints
        `MinRate`, `SpectralMask`, `InterferenceCap`, `SharedBudget`, `Custom`, `Shared`, or your own.
    bandwidth
        Hertz per subchannel, so that rates are bit/s and efficiencies bit/J.
    amplifier_efficiency : scalar or (K,)
        In (0, 1]. Consumed power is radiated power over this, plus circuit power.
    snr_gap
        Linear. It divides every SINR.
    labels
        A name for each link, shown in tables and files.
    origin
        Where the gains came from, such as a scenario and its seed. Plain data, saved with results.
    self_interference : scalar, (K,) or (K, N)
        The share of a link's own received signal that acts as noise. Linear, and it may exceed 1.
    rate_model
        The bit/s/Hz of one subchannel, in place of ``log2(1 + sinr)``: text such as ``"minimum(log2(1 + sinr), 6)"``,
        a function of a CVXPY ``sinr``, a `RateFormula`, or a mapping of its ``formula`` and ``parameters``.

    Attributes
    ----------
    objectives
        ``objective``, with an object for each name. Here and in ``constraints``, an object of your own class is a
        read-only copy, made when the game was built.
    rate_formula
        The argument ``rate_model`` as a `RateFormula`, or None.
    rate_model
        How rates follow from powers and floors: by Shannon's formula or the user's, with or without self-interference.
    limits
        The constraints that have a closed form, merged.
    stated
        What each of those added to ``limits``, by its place among the constraints.
    usable : (K, N)
        Where a link can transmit at all.
    has_custom
        Whether some objective or constraint, or the rate model, has no built-in closed form.
    """

    gains: Array
    noise: Array
    budget: Array
    circuit_power: Array
    objective: tuple[Any, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    bandwidth: float
    amplifier_efficiency: Array
    snr_gap: float
    labels: tuple[str, ...] | None
    origin: dict[str, Any] | None
    self_interference: Array
    rate_formula: RateFormula | None
    rate_model: RateModel
    links: int
    subchannels: int
    is_energy: NDArray[np.bool_]
    has_custom: bool
    limits: Limits
    stated: dict[int, Stated]
    usable: NDArray[np.bool_]
    _derived: dict[Any, Any]

    def __init__(
        self,
        gains: ArrayLike,
        noise: ArrayLike = 1.0,
        budget: ArrayLike = 1.0,
        circuit_power: ArrayLike | None = None,
        objective: str | Objective | Sequence[str | Objective] = "rate",
        constraints: Iterable[Constraint] = (),
        bandwidth: float = 1.0,
        amplifier_efficiency: ArrayLike = 1.0,
        snr_gap: float = 1.0,
        labels: Sequence[str] | None = None,
        origin: Mapping[str, Any] | None = None,
        self_interference: ArrayLike = 0.0,
        rate_model: str | Callable[..., Any] | Mapping[str, Any] | RateFormula | None = None,
    ) -> None:
        gains = check.numeric("gains", gains, "iufc")
        links, subchannels = _links_and_subchannels(gains.shape)
        objectives = checked_objectives(objective, links)
        constraints = checked_constraints(constraints, links, subchannels)
        terms = [each.terms() for each in objectives]
        limits = Limits(links, subchannels)
        stated = _state_limits(constraints, limits)
        rate_formula = checked_rate_formula(rate_model)
        has_own_parts = len(stated) < len(constraints) or any(each is None for each in terms)
        if circuit_power is None:
            circuit_power = 0.0
        vars(self).update(
            gains=checked.power_gains("gains", gains),
            noise=checked.noise_powers(noise, links, subchannels),
            budget=check.per_link("budget", budget, links),
            circuit_power=check.per_link("circuit_power", circuit_power, links, zero=True),
            objective=tuple(each.argument() for each in objectives),
            objectives=objectives,
            constraints=constraints,
            bandwidth=check.scalar("bandwidth", bandwidth),
            amplifier_efficiency=_amplifier_efficiency(amplifier_efficiency, links),
            snr_gap=check.scalar("snr_gap", snr_gap),
            labels=_labels(labels, links),
            origin=None if origin is None else dict(origin),
            self_interference=checked.self_interference(self_interference, links, subchannels),
            rate_formula=rate_formula,
            links=links,
            subchannels=subchannels,
            is_energy=check.frozen(np.array([each is not None and each.form == "energy" for each in terms])),
            has_custom=has_own_parts or rate_formula is not None,
            limits=limits,
            stated=stated,
            _derived={},
        )
        vars(self)["rate_model"] = _rate_model(self)
        for k, each in enumerate(objectives):
            each.check_fits(self, k)
        vars(self)["usable"] = _usable(self)

    def derived(self, make: Callable[[Game], Derived]) -> Derived:
        """``make(game)``, computed once for this game."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    def without_closed_form(self) -> list[str]:
        """The names of the objectives and constraints that have no built-in closed form, and ``"rate_model"``."""
        objectives = [each for each in self.objectives if each.terms() is None]
        constraints = [each for place, each in enumerate(self.constraints) if place not in self.stated]
        names = [type(part).__name__ for part in (*objectives, *constraints)]
        if self.rate_formula is not None:
            names.append("rate_model")
        return list(dict.fromkeys(names))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Game is immutable. Use game.replace({name}=...) to make a variant.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Game is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Game, **self.arguments()), ()

    def __repr__(self) -> str:
        counts = Counter({"energy": 0, "rate": 0})
        counts.update(map(str, self.objectives))
        only_the_papers = len(counts) == 2
        kinds = [f"{count} {name}" for name, count in counts.items() if count or only_the_papers]
        extras = [self.rate_model.departure, *(type(constraint).__name__ for constraint in self.constraints)]
        listed = "".join(f", {name}" for name in extras if name)
        return f"Game({' and '.join(kinds)} links, {self.subchannels} subchannels{listed})"

    def _repr_html_(self) -> str:
        columns = {
            "link": range(self.links),
            "label": self.labels,
            "objective": list(map(str, self.objectives)),
            "budget (W)": self.budget.tolist(),
            "circuit power (W)": self.circuit_power.tolist(),
            "mean noise (W)": self.noise.mean(axis=1).tolist(),
            "mean direct gain": self.direct_gains.mean(axis=1).tolist(),
        }
        if self.self_interference.any():
            columns["mean self-interference"] = self.self_interference.mean(axis=1).tolist()
        shown = {name: values for name, values in columns.items() if values is not None}
        return as_html(Table(repr(self), list(shown), list(zip(*shown.values(), strict=True))))

    def arguments(self) -> dict[str, Any]:
        """The arguments that build this game again."""
        return {name: getattr(self, name) for name in ARGUMENTS} | {"rate_model": self.rate_formula}

    def replace(self, **changes: Any) -> Game:
        """A variant with some arguments changed. It shares the gains, unless they are among them."""
        for name in changes:
            if name not in ARGUMENTS:
                raise unknown("argument", name, ARGUMENTS)
        if "gains" in changes:
            changes.setdefault("origin", None)
        return Game(**self.arguments() | changes)

    @property
    def direct_gains(self) -> Array:
        """(K, N): each link's gain to its own receiver."""
        return np.einsum("kkn->kn", self.gains)

    def uniform_power(self) -> Array:
        """(K, N): each budget spread evenly over the link's usable subchannels, cut at its mask."""
        return uniform_power(self.usable, self.budget, self.limits.mask)

    def floor(self, power: ArrayLike) -> Array:
        """Noise plus interference over the direct gain: the floor that water is poured on. Eq. (7).

        Returns (K, N), in watts, with the SNR gap but without the link's own self-interference. Infinite where the
        direct gain is zero.
        """
        noise_and_interference = self.noise + interference(self.gains, self._allocation(power))
        with np.errstate(divide="ignore", over="ignore"):
            return noise_and_interference * self.snr_gap / np.abs(self.direct_gains)

    def sinr(self, power: ArrayLike) -> Array:
        """(K, N) linear SINRs, divided by the SNR gap."""
        return self.rate_model.sinr(self._allocation(power), self.floor(power))

    def rate(self, power: ArrayLike) -> Array:
        """(K,) rates in bit/s. Eq. (3)."""
        return self.rate_model.nats(self._allocation(power), self.floor(power)).sum(axis=1) * bits_per_nat(self)

    def consumed_power(self, power: ArrayLike) -> Array:
        """(K,) watts drawn by the amplifier and the circuits."""
        return self._allocation(power).sum(axis=1) / self.amplifier_efficiency + self.circuit_power

    def efficiency(self, power: ArrayLike) -> Array:
        """(K,) energy efficiencies in bit/J. Eq. (4)."""
        return bits_per_joule(self.rate(power), self.consumed_power(power))

    def utility(self, power: ArrayLike) -> Array:
        """(K,) what each link maximises, such as its efficiency or its rate. Eq. (24)."""
        sent = self._allocation(power)
        rate = self.rate(sent)
        consumed = self.consumed_power(sent)
        values = np.empty(self.links)
        for k, objective in enumerate(self.objectives):
            value = objective.value(rate[k], sent[k], consumed[k])
            if value is None:
                # This objective exists only in CVXPY. Evaluating that is the work of a higher layer, found by name.
                value = resolve_name("qvimodels.expressions.evaluation:utility")(self, k, sent, sent[k])
            values[k] = value
        return values

    @property
    def per_hertz(self) -> str:
        """What follows bit/s and bit/J in a label: "/Hz" where no bandwidth was given."""
        return "/Hz" if self.bandwidth == 1 else ""

    def _allocation(self, power: ArrayLike) -> Array:
        return checked.allocation("power", power, self.noise.shape)


def uniform_power(usable: NDArray[np.bool_], budget: Array, mask: Array) -> Array:
    """As `Game.uniform_power`, where ``usable`` (..., K, N) may have an axis of draws in front."""
    each = budget / usable.sum(axis=-1)
    return np.minimum(usable * each[..., None], mask)


def interference(gains: Array, power: Array) -> Array:
    """``sum(gains[k, i, n] * power[i, n] for i != k)``: the (K, N) watts that each receiver gets from other links."""
    # Summed around the diagonal: subtracting the direct signal from the total cancels at high SINR.
    total = np.empty_like(power)
    for k, row in enumerate(gains):
        total[k] = np.einsum("in,in->n", row[:k], power[:k])
        total[k] += np.einsum("in,in->n", row[k + 1 :], power[k + 1 :])
    return total


def bits_per_nat(game: Game) -> float:
    """The factor from nats on a subchannel to bit/s."""
    return game.bandwidth / math.log(2)


def bits_per_joule(rate: Array, consumed: Array) -> Array:
    """Rate over consumed power; 0 for a silent link without circuit power."""
    return np.divide(rate, consumed, out=np.zeros_like(rate), where=consumed != 0)


def require_game(game: object) -> None:
    if not isinstance(game, Game):
        raise InputError(f"game is a {type(game).__name__}, but must be a Game. See Game and load_game.")


def require_papers_rate(game: Game, who: str, advice: str = "") -> None:
    """Raise an `InputError` that names the caller, ``who``, unless the rates of ``game`` are those of Eq. (3)."""
    if departure := game.rate_model.departure:
        raise InputError(f"{who} holds only for the paper's rate, and this game has {departure}. {advice}".strip())


def _rate_model(game: Game) -> RateModel:
    logarithmic = _logarithmic_rate(game)
    return logarithmic if game.rate_formula is None else FormulaRate(game.rate_formula, logarithmic)


def _logarithmic_rate(game: Game) -> LogarithmicRate:
    if not np.count_nonzero(game.self_interference):
        return Shannon()
    with np.errstate(over="ignore"):
        phi = game.snr_gap * game.self_interference
    advice = "no signal gets through. It is a linear share of the link's own signal."
    check.refuse_where("self_interference", game.self_interference, phi > HIGHEST_PHI, advice)
    return SelfInterference(check.frozen(phi))


def _links_and_subchannels(shape: check.Shape) -> tuple[int, int]:
    if len(shape) != 3 or shape[0] != shape[1] or 0 in shape:
        hint = " For one subchannel, pass gains[:, :, None]." if len(shape) == 2 else ""
        raise InputError(f"gains has shape {shape}, but must be (K, K, N): receiver, transmitter, subchannel.{hint}")
    return shape[0], shape[2]


def _state_limits(constraints: tuple[Constraint, ...], limits: Limits) -> dict[int, Stated]:
    """Let each constraint add to ``limits``. Returns what those with a closed form added, by their place."""
    stated = {}
    for place, constraint in enumerate(constraints):
        count_before = len(limits.stated)
        constraint.state(limits)
        if len(limits.stated) > count_before:
            stated[place] = limits.stated[-1]
    return stated


def _usable(game: Game) -> NDArray[np.bool_]:
    """(K, N): where the direct gain and the mask are above zero. A link with no such subchannel is refused."""
    mask = game.limits.mask
    direct = np.abs(game.direct_gains)
    with np.errstate(divide="ignore", over="ignore"):
        noise_floor = np.where(mask > 0, game.snr_gap / direct * game.noise, np.inf)
        snr = game.budget[:, None] / noise_floor
    advice = "that is beyond any radio. Check the units of gains, noise and budget."
    check.refuse_where("the SNR", snr, snr > _HIGHEST_SNR, advice)

    usable = np.isfinite(noise_floor)
    cut_off = ~usable.any(axis=1)
    if cut_off.any():
        k = int(np.argmax(cut_off))
        masked = direct[k].any() and not mask[k].all()
        cause = "its mask" if masked else f"its direct gain, gains[{k}, {k}, :],"
        raise InputError(f"link {k} has no usable subchannel: {cause} leaves it nothing to transmit on.")
    return check.frozen(usable)


def _amplifier_efficiency(value: ArrayLike, links: int) -> Array:
    share = check.per_link("amplifier_efficiency", value, links)
    check.refuse_where("amplifier_efficiency", share, share > 1, "it is a share, at most 1.")
    return share


def _labels(value: Sequence[str] | None, links: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    check.require_shape("labels", np.asarray(value, dtype=object), (links,))
    return tuple(str(label) for label in value)
