"""64-QAM carries at most 6 bits, so power beyond an SINR of 63 is wasted, and links leave it unspent."""

import qvimodels as qm

shannon = qm.scenarios.small_cells(4, 8)
game = shannon.replace(rate_model="minimum(log2(1 + sinr), 6)")
result = qm.solve(game)
print(f"Highest SINR without the cap: {qm.solve(shannon).sinr.max():,.0f}, and with it: {result.sinr.max():.0f}")
print(result)
print(qm.verify(game, result))
