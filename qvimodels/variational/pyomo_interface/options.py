"""Solver options in the forms that Pyomo's users write them."""

import shlex
from collections.abc import Mapping
from typing import Any

from qvimodels.common.errors import InputError


def parse_options(options: Mapping[str, Any] | str) -> dict[str, Any]:
    """From a mapping, or from a text such as ``"max_iter=50 tol=1e-9"``."""
    if not isinstance(options, str):
        return dict(options)
    parsed = {}
    for word in shlex.split(options):
        name, equals_sign, value = word.partition("=")
        if not equals_sign:
            raise InputError(f"the options {options!r} must be written as name=value, with spaces between them.")
        parsed[name] = _number_or_text(value)
    return parsed


def _number_or_text(value: str) -> int | float | str:
    if value.isdigit():
        return int(value)
    try:
        return float(value)
    except ValueError:
        return value
