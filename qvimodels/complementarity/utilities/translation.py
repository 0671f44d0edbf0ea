"""Any link's utility and general rules, as Pyomo expressions."""

from typing import Any, NamedTuple

from qvimodels.complementarity.atoms import as_object_array, to_pyomo
from qvimodels.complementarity.rules import translate_rules
from qvimodels.complementarity.utilities.soft_kinks import SoftKinks
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.trees import Leaves
from qvimodels.expressions.written_utility import written_utility
from qvimodels.game.game import Game


class PyomoUtility(NamedTuple):
    utility: Any  # in its objective's units
    relations: list[Any]  # the link's general rules


def translate_utility(
    model: Any, game: Game, k: int, *, leaves: Leaves, samples: list[Leaves], kinks: SoftKinks
) -> PyomoUtility:
    """Link ``k``'s, as its objective writes it in CVXPY. ``leaves`` and ``samples`` are as for `translate_rules`."""
    rules = link_rules(game, k)
    if rules and rules.objective and rules.objective.has_auxiliaries:  # It is then concave.
        own = translate_rules(
            model, rules, leaves=leaves, samples=samples, utility=rules.numerator, denominator=rules.denominator
        )
        return PyomoUtility(own.utility if own.denominator is None else own.utility / own.denominator, own.relations())

    written = written_utility(game, k)
    arrays = {key: as_object_array(value) for key, value in leaves.items()}
    utility = to_pyomo(written.numerator, arrays, kinks.of_arrays()).item()
    if written.denominator is not None:
        utility = utility / to_pyomo(written.denominator, arrays, kinks.of_arrays()).item()
    relations = translate_rules(model, rules, leaves=leaves, samples=samples).relations() if rules else []
    return PyomoUtility(utility, relations)
