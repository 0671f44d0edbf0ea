"""Meshkati, Chiang, Poor and Schwartz (2006): each user ends up on one carrier, and there can be two ways to share."""

import numpy as np

import qvimodels as qm

fading = np.array([[1.0, 0.8], [1.1, 0.9]])  # [user, carrier]
gains = fading * np.array([[1, 1 / 16], [1 / 16, 1]])[:, :, None]  # a spreading gain of 16
game = qm.Game(gains, noise=5e-16, objective=qm.Utility("sum((1 - exp(-sinr)) ** 100) / sum(power)"))
for eq in qm.find_equilibria(game):
    print("carriers", eq.power.argmax(axis=1), "at SINRs of", eq.sinr.max(axis=1).round(4))
print(qm.verify(game))
