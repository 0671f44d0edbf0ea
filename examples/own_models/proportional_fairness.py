"""Links value the logarithm of their rate and draw on one station's power, so the weak ones get more of it."""

import cvxpy as cp

import qvimodels as qm

game = qm.scenarios.small_cells(4, 8, energy_links=0, constraints=[qm.SharedBudget(range(4), 0.01)])
fair = game.replace(objective=qm.Utility(lambda link: cp.log(link.rate)))
result = qm.solve(fair)
print("Mbit/s for rate alone:", (qm.solve(game).rate / 1e6).round(2))
print("Mbit/s with fairness: ", (result.rate / 1e6).round(2))
print(qm.verify(fair, result))
