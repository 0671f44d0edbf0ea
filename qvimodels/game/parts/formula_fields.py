"""How files hold a part that is written as text: its argument ``build`` goes by the name ``formula``."""

from collections.abc import Mapping
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.game.formula_text.formula import FormulaText

FORMULAS_SINCE = 3  # the first version of the file formats that holds a formula


def formula_fields(text: FormulaText) -> dict[str, Any]:
    """``formula``, and ``parameters`` if it has any."""
    fields: dict[str, Any] = {"formula": text.text}
    if text.parameters:
        fields["parameters"] = dict(text.parameters)
    return fields


def constructor_arguments(values: Mapping[str, Any], what: str) -> dict[str, Any]:
    arguments = dict(values)
    formula = arguments.pop("formula")
    if not isinstance(formula, str):
        raise InputError(f"the formula of a {what} is {formula!r}, but must be text.")
    return {"build": formula, **arguments}
