"""A primary receiver caps the interference that it hears. Draws the price against the cap, as price.png."""

import numpy as np
from matplotlib.figure import Figure

import qvimodels as qm

game = qm.scenarios.small_cells(links=6, seed=0)
gains = 1e-11 * np.random.default_rng(0).exponential(size=(game.links, game.subchannels))
caps_dbm = np.arange(-100.0, -69.0, 2.0)
results = [qm.solve(game.replace(constraints=[qm.InterferenceCap(gains, 10 ** (dbm / 10) / 1000)])) for dbm in caps_dbm]
prices = np.array([result.prices[0] for result in results]) / 1e18  # From bit/s per W to Mbit/s per pW.
rates = np.array([result.rate.sum() for result in results]) / 1e6
for dbm, price, rate in zip(caps_dbm, prices, rates, strict=True):
    print(f"cap {dbm:.0f} dBm: price {price:.3g} Mbit/s per pW, sum rate {rate:.1f} Mbit/s")

figure = Figure(figsize=(7.5, 3), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
left.semilogy(caps_dbm[prices > 0], prices[prices > 0], "o-")
left.set(xlabel="Cap (dBm)", ylabel="Price (Mbit/s per pW)", title="While the cap binds")
right.plot(caps_dbm, rates, "o-")
right.set(xlabel="Cap (dBm)", ylabel="Sum rate (Mbit/s)")
figure.savefig("price.png", dpi=110)
