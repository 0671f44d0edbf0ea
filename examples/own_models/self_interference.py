"""A share of a link's own signal acts as noise, as with imperfect hardware: SINR = p / (floor + share * p).

The game takes the share, so that rates, minimums and optima all count it. A closed form from a paper is then
checked against CVXPY.
"""

import numpy as np
from scipy.optimize import brentq

import qvimodels as qm

SHARE = 0.05

game = qm.scenarios.rayleigh(3, 4, energy_links=0, snr_db=20, sir_db=25, self_interference=SHARE)
eq = qm.solve(game)
print(eq)
print(qm.verify(game, eq))
print(qm.optimize(game, "sum_rate"))

# No power lifts an SINR above 1 / SHARE, so 4 subchannels carry less than 4 log2(21) = 17.6 bit/s/Hz.
print(qm.solve(game.replace(constraints=[qm.MinRate([0, 18, 0])]), strict=False).message)


def reply(game, link, power):
    """The best response of a link that maximises its rate, after Zappone and others, 2016."""
    floor = game.floor(power)[link]
    budget = game.budget[link]

    def fill(depth):
        level = floor.min() + depth
        root = np.sqrt(1 + 4 * SHARE * (1 + SHARE) * level / floor)
        return 2 * np.maximum(depth - (floor - floor.min()), 0) / (1 + 2 * SHARE + root)

    deepest = 2 * budget * (1 + SHARE) * (1 + SHARE * budget / floor.min())  # The best subchannel alone overspends.
    return fill(brentq(lambda depth: fill(depth).sum() - budget, 0, deepest, xtol=1e-15 * budget))


print(qm.check_best_response(reply, game, trials=24))
