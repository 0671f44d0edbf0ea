"""Random games: the paper's, and three with positions and physical units.

Each class draws gains in bulk, for batches and studies. The function of the same name in lower case gives one `Game`.
"""

from qvimodels.scenarios.base import Scenario
from qvimodels.scenarios.cell_free_uplink import CellFree, cell_free
from qvimodels.scenarios.link_pairs import DevicePairs, SmallCells, device_pairs, small_cells
from qvimodels.scenarios.rayleigh_fading import Rayleigh, rayleigh

__all__ = [
    "CellFree",
    "DevicePairs",
    "Rayleigh",
    "Scenario",
    "SmallCells",
    "cell_free",
    "device_pairs",
    "rayleigh",
    "small_cells",
]
