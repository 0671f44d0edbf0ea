"""Random games: the paper's, and two with positions and physical units."""

from qvimodels.scenarios.models import DevicePairs, Rayleigh, Scenario, SmallCells, device_pairs, rayleigh, small_cells

__all__ = ["DevicePairs", "Rayleigh", "Scenario", "SmallCells", "device_pairs", "rayleigh", "small_cells"]
