"""The formulas and mappings of Stupia et al., arXiv:1308.4840, under the paper's own names.

Powers are in watts, and rates in nats.
"""

from qvimodels.analysis.mappings import F, Omega, Phi, g, p_VI, penalised_vi, t_star
from qvimodels.closed_form.waterfilling.paper_formulas import (
    dinkelbach,
    lambert_level,
    project_on_simplex,
    waterfill,
    waterfill_at_level,
)

__all__ = [
    "F",
    "Omega",
    "Phi",
    "dinkelbach",
    "g",
    "lambert_level",
    "p_VI",
    "penalised_vi",
    "project_on_simplex",
    "t_star",
    "waterfill",
    "waterfill_at_level",
]
