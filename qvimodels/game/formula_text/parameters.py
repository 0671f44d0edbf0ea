"""The named numbers of a formula."""

import keyword
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.formula_text.characters import WORD, reserved
from qvimodels.game.formula_text.functions import FUNCTIONS

CONSTANTS = {"pi": math.pi, "e": math.e}  # A parameter may take either name.
_MOST_AXES = 2  # links and subchannels
# A word that is not the exponent of a number, nor a function that is called, nor a keyword such as axis=.
_OPERAND = re.compile(rf"(?<![\w.]){WORD.pattern}\b(?!\s*(\(|=(?!=)))")


def possible_parameters(text: str, names: tuple[str, ...]) -> list[str]:
    """The words of ``text`` that a parameter could give a value to. It need not be a valid formula."""
    words = dict.fromkeys(found[0] for found in _OPERAND.finditer(text))
    return [word for word in words if word not in names and word not in FUNCTIONS]


def checked_parameters(given: Any, names: tuple[str, ...], what: str) -> dict[str, float | Array]:
    """Floats and read-only copies of arrays, by their names. ``names`` are those that the formula has already."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{what}: parameters is a {type(given).__name__}, but must map names to numbers.")
    for name in given:
        _check_name(name, names, what)
    return {str(name): _checked_value(f"{what}: the parameter {name}", value) for name, value in given.items()}


def _check_name(name: Any, names: tuple[str, ...], what: str) -> None:
    if not isinstance(name, str) or not WORD.fullmatch(name) or not name[0].isalpha():
        raise InputError(f"{what}: {name!r} cannot name a parameter. Use Latin letters, digits and _, a letter first.")
    if keyword.iskeyword(name):
        raise InputError(f"{what}: {reserved(name)}")
    if name in names or name in FUNCTIONS:
        taken_by = "function" if name in FUNCTIONS else "quantity"
        raise InputError(f"{what}: the parameter {name} would hide the {taken_by} of that name. Call it otherwise.")


def _checked_value(name: str, value: Any) -> float | Array:
    if type(value) is float and math.isfinite(value):
        return value
    array = np.array(check.numeric(name, value), dtype=np.float64)
    check.refuse_where(name, array, ~np.isfinite(array), "it must be finite.")
    if array.size == 0 or array.ndim > _MOST_AXES:
        raise InputError(f"{name} has shape {array.shape}, but must be a number, a vector or a matrix.")
    return check.frozen(array) if array.ndim else float(array)
