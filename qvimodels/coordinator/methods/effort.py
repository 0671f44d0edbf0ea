"""How much work a search may spend. It is counted in multiplications, so that a result never depends on the clock."""

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import round_work

QUICK = 0.1  # the share of the effort that is spent before `nash_gap` may end a solve
_MOST_ROUNDS = 1e6  # bounds the search in a small game
_MOST_WORK = 1.3e11  # bounds it in a large one, to about a minute


def allowed_work(data: GameData, effort: float) -> float:
    """The multiplications of a whole search."""
    return effort * min(_MOST_ROUNDS * round_work(data), _MOST_WORK)
