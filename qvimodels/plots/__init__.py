"""Pictures. Each function draws on the Matplotlib axes ``ax``, or on new ones, and returns them."""

from qvimodels.plots.allocation import allocation
from qvimodels.plots.bands import baselines, confidence_bands
from qvimodels.plots.distributions import rate_cdf
from qvimodels.plots.paper_figures import convergence_probability, efficiency_dynamics, rate_dynamics, reply_geometry
from qvimodels.plots.waterfilling_panels import waterfilling, waterfilling_figure

__all__ = [
    "allocation",
    "baselines",
    "confidence_bands",
    "convergence_probability",
    "efficiency_dynamics",
    "rate_cdf",
    "rate_dynamics",
    "reply_geometry",
    "waterfilling",
    "waterfilling_figure",
]
