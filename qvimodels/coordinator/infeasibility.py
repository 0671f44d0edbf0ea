"""Proofs that no allocation meets the constraints. Where none applies, nothing is claimed.

A solver only proposes multipliers or powers. The proof is an inequality that is then checked, with a margin.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import RATE, GameData, game_data
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.closed_form.waterfilling.water_level import EXACT, waterfilling_best_response
from qvimodels.common.validation import Array
from qvimodels.coordinator.formula_route import has_tape
from qvimodels.coordinator.point import Point
from qvimodels.game.game import Game, bits_per_nat
from qvimodels.game.rates.base import RateModel

# Each side of a proof is a sum of terms of one sign, whose rounding is a thousandth of this margin or less.
_MARGIN = 1 + 1e-9
_SLOPE_ROUNDING = 2e-15  # of each of the two terms of a slope, which take up to ten operations
_MOST_NAMED = 10  # links in one message
_ALL_DIGITS = 17  # of a double


class _RateBound(NamedTuple):
    """No allocation has ``its rate - price @ power`` above ``rate - cost``. Both are sums of terms of one sign."""

    rate: float
    cost: float


class _SinrTargets(NamedTuple):
    """On one subchannel, minimum rates are SINR targets, and so linear: ``p >= coupling @ p + alone``."""

    links: NDArray[np.intp]  # those that have a minimum
    coupling: Array  # the watts that one needs for each watt of another, or through self-interference of its own
    alone: Array  # the watts that each needs without interference


def prove_infeasible(game: Game) -> str | None:
    """Why the game's constraints cannot all be met, or None if no proof is found."""
    data = game_data(game)
    # Only the strict minimums matter, not what the links maximise.
    data = data._replace(min_rate=data.required_rate, form=np.full(game.links, RATE), price=0 * data.price)
    proof = None
    if data.min_rate.any() and game.rate_formula is not None:
        proof = _under_a_rate_formula(game)
    elif data.min_rate.any():
        proof = (
            _above_saturation(game) or _even_alone(game, data) or _perron_frobenius(data) or _under_the_caps(game, data)
        )
    if proof is None and game.has_custom and not has_tape(game):
        proof = _custom_rules(game)
    return proof


def shortfalls(game: Game, point: Point) -> str:
    """Which links miss their minimum rates at ``point``, and by how much."""
    wanted = game_data(game).required_rate
    short = np.flatnonzero((wanted > 0) & (point.nats < wanted * (1 - point.certificate.tol)))
    parts = []
    for k in short[:_MOST_NAMED]:
        missing = (wanted[k] - point.nats[k]) * bits_per_nat(game)
        parts.append(
            f"link {k} falls short of its minimum rate by {missing:.4g} bit/s ({1 - point.nats[k] / wanted[k]:.1%})"
        )
    if len(short) > _MOST_NAMED:
        parts.append(f"{len(short) - _MOST_NAMED} more links fall short")
    return f"At the best point found, {'; '.join(parts)}." if parts else ""


def _rate_bound(model: RateModel, floor: Array, most_power: Array, price: Array | float, guess: Array) -> _RateBound:
    """Bound ``rate - price @ power`` for powers up to ``most_power``.

    That is concave, so it lies below its tangent at ``guess``, however few digits the guess has.
    """
    power = np.minimum(guess, most_power)
    marginal_rate = model.slope(power, floor)
    slope = marginal_rate - price
    slope_error = _SLOPE_ROUNDING * (marginal_rate + price)
    rise_above = np.maximum(slope + slope_error, 0.0) * (most_power - power)
    rise_below = np.maximum(slope_error - slope, 0.0) * power
    rate = (model.nats(power, floor) + (rise_above + rise_below)).sum()
    return _RateBound(float(rate), float((price * power).sum()))


def _above_saturation(game: Game) -> str | None:
    """A link whose minimum is above the rate that its own self-interference allows, at any power."""
    highest = np.where(game.usable, game.rate_model.highest_nats(), 0.0).sum(axis=1)
    return _above_ceilings(game, highest, "With its self-interference, at any power")


def _under_a_rate_formula(game: Game) -> str | None:
    """The other proofs rest on Shannon's formula."""
    from qvimodels.closed_form.formulas.ceilings import rate_ceilings

    return _above_ceilings(game, rate_ceilings(game), "Under the rate_model, even without interference")


def _above_ceilings(game: Game, highest_nats: Array, circumstances: str) -> str | None:
    highest = highest_nats * bits_per_nat(game)
    needed = game.limits.required_rate
    parts = []
    for k in np.flatnonzero((needed > 0) & (highest * _MARGIN < needed)):
        wanted, ceiling = _told_apart(needed[k], highest[k])
        parts.append(f"link {k} needs {wanted} bit/s but stays below {ceiling}")
    return f"{circumstances}, {'; '.join(parts[:_MOST_NAMED])}." if parts else None


def _even_alone(game: Game, data: GameData) -> str | None:
    """A link that cannot reach its minimum even while all the others are silent.

    `interference_free.rate_bounds` bounds the same rate for `optimize`. That one is a speed-up for many draws at once,
    and takes no price on each subchannel, which `_rate_bound` must for the proof under caps.
    """
    bits = bits_per_nat(game)
    power = np.empty(data.noise.shape[1])
    parts = []
    for k, noise_floor in enumerate(data.noise * data.attenuation):
        budget = data.budget[k]
        most_power = np.minimum(data.mask[k], budget)
        level = waterfilling_best_response(
            noise_floor,
            data.mask[k],
            budget,
            form=RATE,
            psi=0.0,
            min_rate=0.0,
            level=0.0,
            accuracy=EXACT,
            out=power,
            phi=data.phi[k],
        )
        price = 1 / level
        bound = _rate_bound(game.rate_model[k], noise_floor, most_power, price, power)
        by_duality = bound.rate + max(price * budget - bound.cost, 0.0)
        most = min(by_duality, float(game.rate_model[k].nats(most_power, noise_floor).sum()))
        if most * _MARGIN < data.min_rate[k]:
            wanted, reached = _told_apart(data.min_rate[k] * bits, most * bits)
            parts.append(f"link {k} needs {wanted} bit/s but reaches at most {reached}")
    return f"Even without interference, {'; '.join(parts)}." if parts else None


def _sinr_targets(data: GameData) -> _SinrTargets:
    links = np.flatnonzero(data.min_rate)
    target_sinr = np.expm1(data.min_rate[links])
    watts_per_watt_received = target_sinr * data.attenuation[links, 0]
    cross_gains = data.gains[np.ix_(links, links)][:, :, 0] * (1 - np.eye(len(links)))
    coupling = watts_per_watt_received[:, None] * cross_gains + np.diag(target_sinr * data.full_phi()[links, 0])
    return _SinrTargets(links, coupling, watts_per_watt_received * data.noise[links, 0])


def _fixed_point(coupling: Array, alone: Array) -> Array:
    """The p with ``p = coupling @ p + alone``, or NaN.

    It is solved for ``p / alone`` and refined once, so that each entry keeps its own digits over many decades.
    """
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        system = np.eye(len(alone)) - coupling * alone / alone[:, None]
        rise = np.linalg.solve(system, np.ones(len(alone)))
        correction = np.linalg.solve(system, 1 - system @ rise)
        return alone * (rise + correction)
    return np.full(len(alone), np.nan)


def least_powers(data: GameData) -> Array | None:
    """On one subchannel, the (K, 1) powers at which every link just meets its minimum, if there are any."""
    if data.noise.shape[1] > 1 or not data.min_rate.all():
        return None
    targets = _sinr_targets(data)
    least = _fixed_point(targets.coupling, targets.alone)
    if not (least > 0).all():
        return None
    return np.minimum(least[:, None], np.minimum(data.budget[:, None], data.mask))


def _perron_frobenius(data: GameData) -> str | None:
    """The test for SINR targets ``p >= C p + u`` on one subchannel.

    No p meets them if ``C v >= v`` for some ``v >= 0`` other than 0, and every p that does is above any y with
    ``y <= C y + u``. The fixed point of a slightly smaller system is such a y, or its negative part such a v.
    """
    if data.noise.shape[1] > 1:
        return None
    links, coupling, alone = _sinr_targets(data)
    y = _fixed_point(coupling / _MARGIN**2, alone / _MARGIN**2)
    if not np.isfinite(y).all():
        return None
    v = np.maximum(-y, 0.0)
    if v.any() and (coupling @ v >= v * _MARGIN).all():
        radius = _above_one(np.abs(np.linalg.eigvals(coupling)).max())
        return f"No powers meet the minimum rates: the Perron-Frobenius spectral radius is {radius}, above 1."
    if v.any() or (coupling @ y + alone < y * _MARGIN).any():
        return None
    least = np.zeros_like(data.noise)
    least[links, 0] = y
    return _beyond_the_limits(data, least)


def _beyond_the_limits(data: GameData, least: Array) -> str | None:
    """The budget, mask or cap that even the ``least`` powers (K, 1) break."""
    most = np.minimum(data.budget, data.mask[:, 0])
    too_high = least[:, 0] > most * _MARGIN
    if too_high.any():
        k = np.argmax(too_high)
        needed, allowed = _told_apart(least[k, 0], most[k])
        return (
            f"By the Perron-Frobenius test, the minimum rates need at least {needed} W from link {k}, "
            f"which may send {allowed} W."
        )
    load = data.cap_load(least).max(initial=0.0)
    if load > _MARGIN:
        times = _above_one(load)
        return f"By the Perron-Frobenius test, the minimum rates need at least {times} times an interference cap."
    return None


def _under_the_caps(game: Game, data: GameData) -> str | None:
    """Weak duality, without interference between the links.

    At any prices, the least that the links must pay for their minimum rates cannot exceed the worth of the caps.
    A link's multipliers, ``1 / weight`` for its minimum and ``theta / weight`` for its budget, bound its payment.
    """
    if not data.cap_rows:
        return None
    # A minimum that takes a link's whole budget has no finite multiplier, but a slightly lower one has.
    lowered = data._replace(min_rate=data.min_rate / _MARGIN**2)
    responses = Linearisation(lowered, np.zeros(data.noise.shape))
    watt_price = data.watt_price(responses.prices)
    most_power = np.minimum(data.mask, data.budget[:, None])
    least_payment = 0.0
    for k in np.flatnonzero(responses.state["weight"] > 0):
        theta = responses.state["theta"][k]
        weight = responses.state["weight"][k]
        price = theta + weight * watt_price[k]
        bound = _rate_bound(game.rate_model[k], responses.floors[k], most_power[k], price, responses.power[k])
        weighted_payment = (data.min_rate[k] + bound.cost) / _MARGIN - bound.rate - theta * data.budget[k]
        least_payment += max(weighted_payment, 0.0) / weight
    if least_payment > responses.prices.sum() * _MARGIN:
        return (
            "Even without interference between the links, their minimum rates cannot be met within the "
            f"interference caps: meeting them takes {_above_one(data.cap_load(responses.power).max())} times a limit."
        )
    return None


def _custom_rules(game: Game) -> str | None:
    from qvimodels.convex.feasibility import is_infeasible
    from qvimodels.convex.link_problem import link_problem_of
    from qvimodels.expressions.link_rules import link_rules

    # Convexity lets a rule ask only for more rate, so silence is the best case, unless it reads the others.
    for k in range(game.links):
        rules = link_rules(game, k)
        if not (rules and rules.rules) or rules.coupled:
            continue
        if is_infeasible(link_problem_of(game, k, np.zeros(game.noise.shape))):
            return f"Even without interference, CVXPY proves that no allocation of link {k} meets its constraints."
    return None


def _told_apart(value: float, limit: float, least_digits: int = 6) -> tuple[str, str]:
    """Both as text, with as many digits as it takes for them to differ."""
    for digits in range(least_digits, _ALL_DIGITS + 1):
        texts = f"{value:.{digits}g}", f"{limit:.{digits}g}"
        if texts[0] != texts[1]:
            break
    return texts


def _above_one(ratio: float) -> str:
    return _told_apart(ratio, 1.0, least_digits=4)[0]
