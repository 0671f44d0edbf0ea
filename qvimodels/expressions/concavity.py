"""Whether a link's best response is a convex problem, which the routes through CVXPY and the KKT conditions need."""

from qvimodels.common.errors import InputError
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.link_view import link_view
from qvimodels.game.game import Game


def is_concave(game: Game, k: int) -> bool:
    """Whether CVXPY's rules show link ``k``'s rate to be concave, and its utility concave or a concave-convex ratio."""
    return _obstacle(game, k) is None


def require_concave(game: Game, k: int) -> None:
    """Raise an `InputError` that says why not, unless link ``k``'s problem `is_concave`."""
    if obstacle := _obstacle(game, k):
        raise InputError(f"{obstacle}. The modelled routes cannot take that, so use the default backend and method.")


def _obstacle(game: Game, k: int) -> str | None:
    if game.rate_formula is not None and not link_view(game, k).rate.is_concave():
        return "rate_model is not concave in a link's own power, by CVXPY's rules"
    rules = link_rules(game, k)
    return rules.why_not_concave if rules else None
