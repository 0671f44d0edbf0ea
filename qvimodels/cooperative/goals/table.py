"""The goals of `optimize`, by name."""

from numpy.typing import ArrayLike

from qvimodels.common.errors import unknown
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.efficiency import NetworkEfficiency
from qvimodels.cooperative.goals.geometric_mean_rate import GeometricMeanRate
from qvimodels.cooperative.goals.geometric_mean_sinr import GeometricMeanSinr
from qvimodels.cooperative.goals.least_rate import LeastRate
from qvimodels.cooperative.goals.sum_efficiency import SumEfficiency
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.goals.sum_utility import SumUtility
from qvimodels.game.game import Game

GOALS: dict[str, type[Goal]] = {
    SumRate.name: SumRate,
    NetworkEfficiency.name: NetworkEfficiency,
    LeastRate.name: LeastRate,
    GeometricMeanRate.name: GeometricMeanRate,
    GeometricMeanSinr.name: GeometricMeanSinr,
    SumEfficiency.name: SumEfficiency,
    SumUtility.name: SumUtility,
}


def checked_goal(game: Game, name: str, weights: ArrayLike | None = None) -> Goal:
    if not isinstance(name, str) or name not in GOALS:
        raise unknown("goal", name, GOALS)
    return GOALS[name].for_game(game, weights)
