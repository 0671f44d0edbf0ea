"""What a minimum rate costs an energy link, and what happens when it cannot be met."""

import qvimodels as qm

game = qm.scenarios.rayleigh(seed=0)
free = qm.solve(game)
held = qm.solve(game.replace(constraints=[qm.MinRate(6.0)]))
print(held)
for k in range(4):
    change = held.efficiency[k] / free.efficiency[k] - 1
    print(f"link {k}: efficiency {change:+.1%}, multiplier {held.prices[0][k]:.3f}")

print(qm.solve(game.replace(constraints=[qm.MinRate(18.0)]), strict=False).message)
