"""Saraydar, Mandayam and Goodman (2002): nine users maximise good bits for each joule, and a price helps them all."""

import numpy as np
from matplotlib.figure import Figure

import qvimodels as qm

distance = np.array([310.0, 460, 570, 660, 740, 810, 880, 940, 1000])
gains = (0.097 / distance**4 * (1 + 99 * np.eye(9)))[:, :, None]  # a spreading gain of 100
formula = "8000 * sum((1 - exp(-sinr / 2)) ** 80) / sum(power) - cost * sum(power)"
costs = np.geomspace(1e2, 3e5, 33)  # Much beyond this, users drop out and return for ever.
games = [qm.Game(gains, 5e-15, 2, objective=qm.Utility(formula, parameters={"cost": cost})) for cost in costs]
results = [qm.solve(game) for game in games]
bits_per_joule = np.array([eq.utility + cost * eq.power[:, 0] for cost, eq in zip(costs, results, strict=True)])

figure = Figure(figsize=(7, 4), layout="constrained")
ax = figure.subplots(subplot_kw={"xlabel": "Price (bit/J for each watt)", "ylabel": "Utility before the price (bit/J)"})
ax.loglog(costs, bits_per_joule, label=[f"{each:.0f} m" for each in distance])
figure.legend(title="Distance", loc="outside right center")
figure.savefig("pricing.png", dpi=130)
print(qm.verify(games[16], results[16]))
