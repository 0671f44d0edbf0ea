"""Whether a game of the user's own runs on compiled formulas, and its certificate if so."""

from typing import Any

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.coordinator.point import Certificate, Point, worst
from qvimodels.game.game import Game, bits_per_nat
from qvimodels.game.links import Multipliers


def translation_of(game: Game) -> Any:
    """The game's `Translation`. Only this loads CVXPY, so that games with the built-in closed form do not."""
    from qvimodels.closed_form.formulas.translation.compiled_game import translated

    return translated(game)


def has_tape(game: Game) -> bool:
    """Whether it is a game of the user's own, all of which could be compiled."""
    return game.has_custom and translation_of(game).tape is not None


def is_concave(game: Game) -> bool:
    """Whether CVXPY can find every link's best response."""
    return not (game.has_custom and translation_of(game).not_concave)


def has_replies(game: Game) -> bool:
    return any(objective.reply for objective in game.objectives)


def has_formula_rounds(game: Game) -> bool:
    """Whether whole rounds run on the compiled formulas. A user's own reply needs rounds in Python."""
    return has_tape(game) and not has_replies(game)


def was_always_modelled(game: Game) -> bool:
    """Whether it is concave, and some part is a Python function or class.

    Programs count on such a game being solved to CVXPY's tolerance, and on `certify` allowing that much.
    """
    if not (game.has_custom and is_concave(game)) or game.rate_formula is not None:
        return False
    return not all(objective.terms() or objective.is_text() for objective in game.objectives) or has_replies(game)


def require_some_route(game: Game) -> None:
    """Refuse a game that is neither concave nor compiled."""
    if is_concave(game) or has_tape(game):
        return
    translation = translation_of(game)
    raise InputError(
        f"{translation.not_concave} is not concave by CVXPY's rules, and {translation.obstacle}. What is not concave "
        "must be any formula on one subchannel; a function of the rate and the total power that does not fall as the "
        "rate rises; or a sum over the subchannels, or a ratio of two such sums. For other models, use "
        "EquilibriumProblem."
    )


def require_concave_game(game: Game) -> None:
    """Refuse a game that the modelled backend cannot take."""
    if not is_concave(game):
        raise InputError(
            f'{translation_of(game).not_concave} is not concave by CVXPY\'s rules, so backend="modelled" could only '
            "find a local peak. The default backend proves the global one, and verify checks it with IPOPT."
        )


def new_solver(game: Game) -> Any:
    """A `FormulaSolver` for a game that `has_tape`."""
    from qvimodels.closed_form.formulas.solver import FormulaSolver

    return FormulaSolver(translation_of(game).tape, game_data(game))


def assess_formulas(game: Game, solver: Any, power: Array, tol: float, effort: float = 1.0) -> tuple[Point, bool]:
    """``power`` with its global certificate; and whether the bounds were tight enough to certify a best response."""
    power = np.array(power, order="C")
    imbalance = solver.price_caps(power) if game.limits.rows else 0.0
    verdicts = solver.verdicts(power, tol, effort)
    overload = float(solver.data.cap_load(power).max()) - 1 if game.limits.rows else 0.0
    certificate = Certificate(
        residual=worst(verdicts["distance"].max(), imbalance),
        nash_gap=worst(verdicts["nash_gap"].max()),
        violation=worst(verdicts["violation"].max(), overload),
        tol=tol,
    )
    bits = bits_per_nat(game)  # A utility counts as bit/s, and multipliers are kept in nats.
    prices = solver.cap_prices.prices / bits
    multipliers = None
    if game.constraints:
        of_minimums, of_masks = solver.shadow_prices(power)
        multipliers = Multipliers(caps=prices, min_rate=of_minimums / bits, mask=of_masks / bits, own={})
    point = Point(power, certificate, verdicts["nats"].copy(), prices, multipliers, verdicts["utility"].copy())
    return point, worst(verdicts["looseness"].max(), imbalance) <= tol
