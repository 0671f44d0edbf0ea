"""From the backend that the user names to the object that computes best responses."""

from qvimodels.common.errors import InputError, unknown
from qvimodels.coordinator.backends.base import BACKENDS, Backend
from qvimodels.coordinator.backends.powers import PowerBackend
from qvimodels.coordinator.backends.reply import ReplyBackend, obstacle
from qvimodels.coordinator.backends.waterfilling import WaterfillingBackend
from qvimodels.coordinator.formula_route import has_replies, has_tape, require_concave_game, require_some_route
from qvimodels.game.game import Game


def choose_backend(game: Game, name: str | None) -> str:
    """The backend's name, checked. None is the closed form wherever the game has one."""
    no_closed_form = None
    if game.has_custom:
        require_some_route(game)
        no_closed_form = obstacle(game)
    if name is None:
        return "modelled" if no_closed_form else "closed_form"
    if name not in BACKENDS:
        raise unknown("backend", name, BACKENDS)
    if name == "closed_form" and no_closed_form:
        raise InputError(f'{no_closed_form}. Use backend="modelled".')
    if name == "modelled":
        require_concave_game(game)
    return name


def make_backend(game: Game, name: str, *, replies: bool = True) -> Backend:
    """``name`` comes from `choose_backend`. A user's own reply is the closed form of its objective."""
    if name == "modelled":
        from qvimodels.coordinator.backends.modelled import ModelledBackend

        return ModelledBackend(game)
    others: PowerBackend = WaterfillingBackend(game)
    if has_tape(game):
        from qvimodels.coordinator.backends.compiled_formulas import FormulaBackend

        others = FormulaBackend(game)
    return ReplyBackend(others) if replies and game.has_custom and has_replies(game) else others
