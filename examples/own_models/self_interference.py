"""A share phi of a link's own signal becomes noise, so its SINR is p / (z + phi p).

The model is written in CVXPY, and the closed form is checked against it and then used as the fast path.
"""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

import qvimodels as qm

PHI = 0.05


def rate(link):
    sinr = cp.Variable(link.power.shape, nonneg=True)
    attainable = [
        cp.quad_over_lin(np.sqrt(PHI) * s, 1 - PHI * s) <= link.power[n] / link.floor[n] - s for n, s in enumerate(sinr)
    ]
    return cp.sum(cp.log1p(sinr)) / np.log(2), attainable


def reply(game, link, power):
    floor, budget = game.floor(power)[link], game.budget[link]

    def fill(depth):
        level = floor.min() + depth
        root = np.sqrt(1 + 4 * PHI * (1 + PHI) * level / floor)
        return 2 * np.maximum(depth - (floor - floor.min()), 0) / (1 + 2 * PHI + root)

    deepest = 2 * budget * (1 + PHI) * (1 + PHI * budget / floor.min())  # The best subchannel alone overspends.
    return fill(brentq(lambda depth: fill(depth).sum() - budget, 0, deepest, xtol=1e-15 * budget))


game = qm.scenarios.rayleigh(3, 4, energy_links=0, objective=qm.Utility(rate, reply=reply))
print(qm.check_best_response(reply, game, trials=12))
result = qm.solve(game)
print("bit/s/Hz:", game.utility(result.power).round(3))
print(qm.verify(game, result))
