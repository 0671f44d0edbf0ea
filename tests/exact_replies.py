"""Best responses under self-interference in 80-digit arithmetic, by bisection on the rate's own slope."""

from decimal import Decimal, localcontext

import numpy as np
from reference import floors

_HALVINGS = 230


def nats(game, power):
    """(K, N), from the SINR as its papers print it."""
    signal = np.einsum("kkn->kn", game.gains) * power
    others = (game.gains * (1 - np.eye(game.links))[:, :, None] * power).sum(axis=1)
    return np.log1p(signal / (game.noise + others + game.self_interference * signal) / game.snr_gap)


def _root(function, low, high):
    """Of a rising function, or the end that is nearest to one."""
    if function(low) >= 0 or function(high) <= 0:
        return low if function(low) >= 0 else high
    for _ in range(_HALVINGS):
        middle = (low * high).sqrt()
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return high


def exact_reply(floor, phi, budget, objective="rate", psi=0.0, mask=np.inf, min_rate=0.0, price=0.0):
    """Rates and prices are in nats. ``price`` is only for a link that maximises its rate."""
    with localcontext(prec=80):
        live = np.isfinite(floor)
        columns = (
            np.broadcast_to(each, floor.shape)[live] for each in (floor, phi, np.minimum(mask, 2 * budget), price)
        )
        subchannels = [[Decimal(float(each)) for each in row] for row in zip(*columns, strict=True)]

        def pour(level):
            """The slope is z / ((z + phi p)(z + (1 + phi) p)). Set to 1 / level + price, that is a quadratic in p."""
            powers = []
            for z, f, most, cost in subchannels:
                a, b, c = f * (1 + f), z * (1 + 2 * f), z * z - z / (1 / level + cost)
                p = ((b * b - 4 * a * c).sqrt() - b) / (2 * a) if a else -c / b
                powers.append(min(max(p, Decimal(0)), most))
            return powers

        def rate(level):
            product = Decimal(1)
            for p, (z, f, _, _) in zip(pour(level), subchannels, strict=True):
                product *= 1 + p / (z + f * p)
            return product.ln()

        lowest = min(z for z, *_ in subchannels)
        top = _root(lambda w: sum(pour(w)) - Decimal(budget), lowest, lowest * Decimal("1e70"))
        level = top if objective == "rate" else lowest
        if objective == "energy":
            level = _root(lambda w: w * rate(w) - sum(pour(w)) - Decimal(psi), lowest, top)
        if min_rate and objective != "rate":
            level = _root(lambda w: rate(w) - Decimal(min_rate), level, top)
        power = np.zeros(len(floor))
        power[live] = pour(level)
        return power


def exact_replies(game, power, links=None):
    """For a game without shared limits."""
    per_bit = np.log(2) / game.bandwidth
    floor = floors(game, power)
    return np.array(
        [
            exact_reply(
                floor[k],
                game.snr_gap * game.self_interference[k],
                game.budget[k],
                game.objectives[k].terms().form,
                psi=game.circuit_power[k] * game.amplifier_efficiency[k],
                mask=game.limits.mask[k],
                min_rate=game.limits.min_rate[k] * per_bit,
                price=game.objectives[k].terms().price * per_bit,
            )
            for k in (range(game.links) if links is None else links)
        ]
    )
