"""Blocks of 200 symbols with one error in 100,000, by the normal approximation. Weak subchannels then carry nothing."""

import numpy as np
from scipy.stats import norm

import qvimodels as qm

loss = norm.isf(1e-5) / np.sqrt(200) / np.log(2)
short = qm.RateFormula("pos(log2(1 + sinr) - loss * sqrt(1 - (1 + sinr) ** -2))", parameters={"loss": loss})
shannon = qm.scenarios.small_cells(4, 8)
game = shannon.replace(rate_model=short)
result = qm.solve(game)
print("Mbit/s with long blocks: ", (qm.solve(shannon).rate / 1e6).round(2))
print("Mbit/s with short blocks:", (result.rate / 1e6).round(2))
print(qm.verify(game, result))
