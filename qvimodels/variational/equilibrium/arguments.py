"""Variables and constraints, in any of the forms in which a user may pass them, as flat lists."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from qvimodels.common.errors import InputError
from qvimodels.variational.equilibrium.kkt_system import standard_forms


def flattened(value: Any, keep_whole: type | None = None) -> list[Any]:
    """The single things in any nesting of lists, slices and indexed components, but for those of ``keep_whole``."""
    is_component = not isinstance(value, IndexedComponent_slice) and hasattr(value, "is_indexed")
    if is_component:
        return list(value.values()) if value.is_indexed() and value.ctype is not keep_whole else [value]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [single for item in value for single in flattened(item, keep_whole)]
    return [value]


def as_relations(value: Any) -> list[Any]:
    """An indexed constraint stays whole, so that entries which it gains later count too."""
    relations = flattened(value, keep_whole=pyo.Constraint)
    for relation in relations:
        standard_forms(relation)  # It refuses what is no relation.
    return relations


def as_variables(value: Any) -> list[Any]:
    variables = flattened(value)
    for variable in variables:
        if getattr(variable, "ctype", None) is not pyo.Var:
            raise InputError(f"{variable} is not a Pyomo variable.")
    return variables
