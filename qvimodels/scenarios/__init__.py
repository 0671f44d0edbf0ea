"""Random games: the paper's, and two with positions and physical units.

Each class draws gains in bulk, for batches and studies. The function of the same name in lower case gives one `Game`.
"""

from qvimodels.scenarios.models import DevicePairs, Rayleigh, Scenario, SmallCells, device_pairs, rayleigh, small_cells

__all__ = ["DevicePairs", "Rayleigh", "Scenario", "SmallCells", "device_pairs", "rayleigh", "small_cells"]
