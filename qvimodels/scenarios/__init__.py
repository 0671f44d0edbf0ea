"""Random games: the paper's, and two with positions and physical units.

Each class draws gains in bulk, for batches and studies. The function of the same name in lower case gives one `Game`.
"""

from qvimodels.scenarios.base import Scenario
from qvimodels.scenarios.link_pairs import DevicePairs, SmallCells, device_pairs, small_cells
from qvimodels.scenarios.rayleigh_fading import Rayleigh, rayleigh

__all__ = ["DevicePairs", "Rayleigh", "Scenario", "SmallCells", "device_pairs", "rayleigh", "small_cells"]
