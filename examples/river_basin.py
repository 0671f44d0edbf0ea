"""Krawczyk and Uryasev's river basin game: three firms share two limits on pollution."""

import pyomo.environ as pyo

import qvimodels as qm

model = pyo.ConcreteModel()
x = model.x = pyo.Var(range(3), bounds=(0, None), initialize=0)
market_price = 3 - 0.01 * sum(x.values())

problem = qm.EquilibriumProblem()
for i, (linear, quadratic) in enumerate([(0.10, 0.01), (0.12, 0.05), (0.15, 0.01)]):
    problem.add_player(x[i], maximize=(market_price - linear - quadratic * x[i]) * x[i])
problem.add_shared(3.25 * x[0] + 1.25 * x[1] + 4.125 * x[2] <= 100)
problem.add_shared(2.2915 * x[0] + 1.5625 * x[1] + 2.8125 * x[2] <= 100)

result = problem.solve()
print(result.message)
print("outputs:", [round(each.value, 5) for each in x.values()])
print("prices:", result.prices.round(5))
