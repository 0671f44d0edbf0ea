"""Energy efficiency where coding costs 20 nJ for each bit.

The rate is concave, so it cannot stand in a convex denominator. A variable that is at most the rate can.
"""

import cvxpy as cp

import qvimodels as qm

JOULES_A_BIT = 2e-8


class WithCodingCost(qm.Objective):
    def __init__(self) -> None:
        self.carried = cp.Variable(nonneg=True)  # bit/s

    def utility(self, link):
        return self.carried, [self.carried <= link.rate]

    def per(self, link):
        return link.consumed_power + JOULES_A_BIT * self.carried


plain = qm.scenarios.small_cells(4, 8, energy_links=4)
game = plain.replace(objective=[WithCodingCost() for _ in range(4)])
result = qm.solve(game)
print("Mbit/J without the cost:", (qm.solve(plain).efficiency / 1e6).round(2))
print("Mbit/J with it:         ", (game.utility(result.power) / 1e6).round(2))
print(qm.verify(game, result))
