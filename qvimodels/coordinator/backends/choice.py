"""From the backend that the user names to the object that computes best responses."""

from qvimodels.common.errors import InputError, unknown
from qvimodels.coordinator.backends.base import Backend
from qvimodels.coordinator.backends.reply import ReplyBackend, obstacle
from qvimodels.coordinator.backends.waterfilling import WaterfillingBackend
from qvimodels.game.game import Game

BACKENDS = ("closed_form", "modelled")


def choose_backend(game: Game, name: str | None) -> str:
    """The backend's name, checked. None is the closed form wherever the game has one."""
    no_closed_form = obstacle(game) if game.has_custom else None
    if name is None:
        return "modelled" if no_closed_form else "closed_form"
    if name not in BACKENDS:
        raise unknown("backend", name, BACKENDS)
    if name == "closed_form" and no_closed_form:
        raise InputError(f'{no_closed_form}. Use backend="modelled".')
    return name


def make_backend(game: Game, name: str) -> Backend:
    """``name`` comes from `choose_backend`. The closed form of a user's own objective is their formula."""
    if name == "modelled":
        from qvimodels.coordinator.backends.modelled import ModelledBackend

        return ModelledBackend(game)
    return ReplyBackend(game) if game.has_custom else WaterfillingBackend(game)
