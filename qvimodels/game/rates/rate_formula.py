"""The user's own formula for the rate of a subchannel."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.game.formula_text.formula import FormulaText
from qvimodels.game.rates import curves

_KEYS = ("formula", "parameters")


class RateFormula:
    """The bit/s/Hz of one subchannel as a formula of its SINR, in place of ``log2(1 + sinr)``. Immutable.

    It must be finite at an SINR of 0, which is also that of a subchannel without a direct gain. It need not be concave,
    nor positive.

    Parameters
    ----------
    formula
        Text in ``sinr``, such as ``"minimum(log2(1 + sinr), bits)"``. Or a function of a CVXPY ``sinr``, which acts
        entry by entry.
    parameters
        A number for each other name in the text. A function gets them as keyword arguments.

    Attributes
    ----------
    sinr
        A nonnegative CVXPY variable of shape (1,). It is linear, and after the SNR gap.
    expression
        The formula over that variable, with one entry.
    is_concave
        Whether CVXPY's rules show it to be concave.
    curve
        The same as a `curves.Curve`.
    """

    formula: str | Callable[..., Any]
    parameters: Mapping[str, float]
    sinr: Any
    expression: Any
    is_concave: bool
    curve: curves.Curve

    def __init__(self, formula: str | Callable[..., Any], parameters: Mapping[str, float] | None = None) -> None:
        import cvxpy as cp

        numbers = _scalar_parameters(parameters)
        sinr = cp.Variable(1, nonneg=True, name="sinr")
        expression = _expression(formula, numbers, sinr)
        curve = curves.read_curve(expression, sinr)
        if not np.isfinite(at_zero := curves.values(curve, 0.0)):
            raise InputError(f"rate_model is {at_zero} at an SINR of 0, but must be finite there: links can be silent.")
        vars(self).update(
            formula=formula,
            parameters=MappingProxyType(numbers),
            sinr=sinr,
            expression=expression,
            is_concave=bool(expression.is_concave()),
            curve=curve,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a RateFormula is immutable. Make a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        return RateFormula, (self.formula, dict(self.parameters))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RateFormula) and (self.formula, self.parameters) == (other.formula, other.parameters)

    def __hash__(self) -> int:
        return hash((self.formula, frozenset(self.parameters.items())))

    def __repr__(self) -> str:
        parameters = f", parameters={dict(self.parameters)}" if self.parameters else ""
        return f"RateFormula({self.formula!r}{parameters})"


def checked_rate_formula(given: Any) -> RateFormula | None:
    """The ``rate_model`` argument of `Game`, in any of its forms."""
    if given is None or isinstance(given, RateFormula):
        return given
    if not isinstance(given, Mapping):
        return RateFormula(given)
    for key in given:
        if key not in _KEYS:
            raise unknown("rate_model key", str(key), _KEYS)
    if "formula" not in given:
        raise InputError('rate_model lacks the key "formula".')
    return RateFormula(**given)


def _scalar_parameters(parameters: Mapping[str, float] | None) -> dict[str, float]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise InputError(f"rate_model parameters is a {type(parameters).__name__}, but must map names to numbers.")
    numbers = {}
    for name, given in parameters.items():
        where = f"rate_model parameter {name}"
        value = check.numeric(where, given)
        check.require_shape(where, value, ())
        check.refuse_where(where, value, ~np.isfinite(value), "it must be finite.")
        numbers[name] = float(value)
    return numbers


def _expression(formula: str | Callable[..., Any], parameters: dict[str, float], sinr: Any) -> Any:
    import cvxpy as cp

    if isinstance(formula, str):
        made = FormulaText(formula, parameters, names=("sinr",), what="rate_model").in_cvxpy(lambda name: sinr)
    elif callable(formula):
        try:
            made = formula(sinr, **parameters)
        except Exception as error:
            raise InputError(f"rate_model raised {type(error).__name__}: {error}") from error
    else:
        raise InputError(
            f'rate_model is of type {type(formula).__name__}, but must be text such as "minimum(log2(1 + sinr), 6)", '
            "or a function of a CVXPY sinr."
        )
    if not isinstance(made, cp.Expression) or not any(variable is sinr for variable in made.variables()):
        raise InputError("rate_model must give a CVXPY expression that depends on sinr.")
    if made.size != 1:
        raise InputError(f"rate_model gave shape {made.shape} for one SINR, but must act entry by entry.")
    return made
