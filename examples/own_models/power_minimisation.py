"""Each pair of devices sends the least power that carries 2 Mbit/s."""

import qvimodels as qm

game = qm.scenarios.device_pairs(objective="power", constraints=[qm.MinRate(2e6)])
result = qm.solve(game)
print("milliwatts:", (1e3 * result.power.sum(axis=1)).round(4))
print(qm.verify(game, result))
