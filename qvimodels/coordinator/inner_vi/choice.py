"""The solver of the inner VIs for each backend."""

import math

from qvimodels.closed_form.data import require_closed_form
from qvimodels.common.validation import Array
from qvimodels.coordinator.inner_vi.closed_form import WaterfillingViSolver
from qvimodels.coordinator.inner_vi.protocol import ViSolver, require_papers_game
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.game.game import Game


def make_vi_solver(
    game: Game,
    backend: str,
    start: Array | None = None,
    options: BestResponseOptions | None = None,
    deadline: float = math.inf,
) -> ViSolver:
    """``options`` say how the links take turns in the closed form. Pyomo solves for all of them at once."""
    require_papers_game(game, "the paper's QVI")
    if backend == "closed_form":
        require_closed_form(game, "the paper's QVI by waterfilling", 'Use backend="modelled".')
        return WaterfillingViSolver(game, start, options or BestResponseOptions(), deadline)
    from qvimodels.coordinator.inner_vi.modelled import ModelledViSolver

    return ModelledViSolver(game, start, deadline)
