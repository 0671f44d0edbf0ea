"""Pyomo's suffixes: scaling factors and multipliers that go in, and multipliers that come out.

By Pyomo's convention a multiplier is the derivative of the optimal objective in the bound that it belongs to.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.variational.checks.point import CheckedPoint
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.scaled_program import StartingMultipliers
from qvimodels.variational.numerics.scaling import Scale
from qvimodels.variational.program import Program

SuffixValues = dict[str, list[tuple[Any, float]]]  # for the name of each suffix, its components and their values


def given_scale(model: Any, program: Program) -> Scale | None:
    """From the suffix ``scaling_factor``, which multiplies each component. None if it scales nothing."""
    given = _exported(model, "scaling_factor")
    variables = _as_vector(given, program.variables, length=program.column_count, default=1.0)
    rows = _as_vector(given, program.constraints, length=program.row_count, default=1.0)
    cost = _as_vector(given, [program.objective], length=1, default=1.0)
    factors = np.concatenate([variables, rows, cost])
    if not ((factors > 0) & np.isfinite(factors)).all():
        raise InputError("each entry of the suffix scaling_factor must be a positive number.")
    if (factors == 1).all():
        return None
    return Scale(variables=1 / variables, rows=1 / rows, cost=1 / cost[0])


def given_multipliers(model: Any, program: Program) -> StartingMultipliers:
    """From the suffixes ``dual``, ``ipopt_zL_in`` and ``ipopt_zU_in``."""
    rows = _as_vector(_exported(model, "dual"), program.constraints, length=program.row_count)
    lower = _as_vector(_exported(model, "ipopt_zL_in"), program.variables, length=program.column_count)
    upper = _as_vector(_exported(model, "ipopt_zU_in"), program.variables, length=program.column_count)
    return StartingMultipliers(rows=-program.sense * rows, lower_bounds=np.abs(lower), upper_bounds=np.abs(upper))


def found_multipliers(instance: Instance, point: CheckedPoint) -> SuffixValues:
    """For the suffixes ``dual``, ``ipopt_zL_out`` and ``ipopt_zU_out``."""
    program = instance.program
    lower, upper = instance.bounds

    def entries(components: list[Any], values: Array) -> list[tuple[Any, float]]:
        in_objectives_sense = program.sense * values + 0.0  # Adding 0 turns -0.0 into 0.0.
        return list(zip(components, in_objectives_sense.tolist(), strict=False))

    return {
        "dual": entries(program.constraints, -point.multipliers),
        "ipopt_zL_out": entries(program.variables, np.maximum(point.gradient, 0.0) * np.isfinite(lower)),
        "ipopt_zU_out": entries(program.variables, np.minimum(point.gradient, 0.0) * np.isfinite(upper)),
    }


def load_suffixes(model: Any, values: SuffixValues) -> None:
    """Fill those of the suffixes that the model has and imports."""
    for name, entries in values.items():
        suffix = model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear_all_values()
            suffix.update(entries)


def _exported(model: Any, name: str) -> ComponentMap:
    """The values that the active suffixes of this name export, for single components."""
    suffixes = [each for each in model.component_data_objects(pyo.Suffix, active=True) if each.local_name == name]
    values = ComponentMap()
    for suffix in reversed(suffixes):  # The innermost first, so that an outer one has the last word.
        if not suffix.export_enabled():
            continue
        for key, value in suffix.items():
            components = key.values() if key is not None and key.is_indexed() else [key]
            values.update((component, value) for component in components)
    return values


def _as_vector(given: ComponentMap, components: Sequence[Any], *, length: int, default: float = 0.0) -> Array:
    """(length,): the values of the ``components``, and the default for any other entry."""
    vector = np.full(length, default)
    if given:
        for index, component in enumerate(components):
            value = given.get(component)
            if value is not None:
                vector[index] = value
    return vector
