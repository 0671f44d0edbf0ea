"""Sum rate and efficiency against SIR: the equilibrium, uniform power, WMMSE and the optimum, on the same draws."""

from matplotlib.figure import Figure

import qvimodels as qm

study = {
    "channels": {"scenario": "rayleigh", "links": 6, "subchannels": 8, "snr_db": 10},
    "sweep": {"draws": 40, "baselines": True, "grid": {"sir_db": [-5, 0, 5, 10, 15, 20]}},
}
result = qm.sweep(study, "baselines_results")
print(result)

figure = Figure(figsize=(9, 3.6), layout="constrained")
panels = {"sum_rate": "Sum rate (bit/s/Hz)", "network_efficiency": "Network efficiency (bit/J/Hz)"}
for ax, (metric, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
    qm.plots.baselines(result.summary, result.parameters, metric, label, ax)
figure.savefig("baselines.png", dpi=130)
