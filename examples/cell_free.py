"""The distribution of the users' rates in a cell-free network: full power, the equilibrium, and four goals."""

import qvimodels as qm

study = {
    "channels": {"scenario": "cell_free", "links": 40, "access_points": 100, "pilots": 20},
    "sweep": {"draws": 50, "goals": ["least_rate", "geometric_mean_rate", "geometric_mean_sinr", "sum_efficiency"]},
}
result = qm.sweep(study, "cell_free_results", cdf=True)
print(result, end="\n\n")
print(qm.load_rates(result.folder))
