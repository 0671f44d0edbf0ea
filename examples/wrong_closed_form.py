"""Two formulas for a best response under a mask. Clipping after waterfilling looks right, and is not."""

import numpy as np

import qvimodels as qm

MASK = 1.5
game = qm.scenarios.rayleigh(energy_links=0, constraints=[qm.SpectralMask(MASK)])


def clip_afterwards(game, link, power):
    return np.minimum(qm.paper.waterfill(game.floor(power)[link], game.budget[link]), MASK)


def fill_under_the_mask(game, link, power):
    return qm.paper.waterfill(game.floor(power)[link], game.budget[link], MASK)


for formula in (clip_afterwards, fill_under_the_mask):
    print(f"{formula.__name__}: {qm.check_best_response(formula, game)}\n")
