"""A charge for each watt makes links hold back, and can raise the sum rate."""

import qvimodels as qm

game = qm.scenarios.rayleigh(energy_links=0, snr_db=20, sir_db=0)
for price in 0.0, 0.01, 0.1, 1.0:
    priced = game.replace(objective=qm.PricedRate(price))
    result = qm.solve(priced)
    print(f"price {price:4}: sum rate {result.rate.sum():6.2f} bit/s/Hz from {result.power.sum():6.1f} W")
print(qm.verify(priced, result))
