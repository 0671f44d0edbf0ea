"""Links 4 and 5 must keep their spectra smooth. No closed form applies, so a modelled route is taken."""

import cvxpy as cp

import qvimodels as qm

smooth = qm.Custom(lambda link: [cp.sum_squares(cp.diff(link.power)) <= 1.0], links=[4, 5])
result = qm.solve(qm.scenarios.rayleigh(seed=0, constraints=[smooth]))
print(result)
print("link 4:", result.power[4].round(2))
print("multipliers:", result.prices[0])
