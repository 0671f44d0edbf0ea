"""The scenarios, by the names that files give them."""

from qvimodels.scenarios.base import Scenario
from qvimodels.scenarios.cell_free_uplink import CellFree
from qvimodels.scenarios.link_pairs import DevicePairs, SmallCells
from qvimodels.scenarios.rayleigh_fading import Rayleigh

SCENARIOS: dict[str, type[Scenario]] = {
    "rayleigh": Rayleigh,
    "small_cells": SmallCells,
    "device_pairs": DevicePairs,
    "cell_free": CellFree,
}
