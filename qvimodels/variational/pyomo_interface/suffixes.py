"""Pyomo's suffixes: scaling factors and multipliers that go in, and multipliers that come out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.multistart import CheckedPoint
from qvimodels.variational.numerics.scaling import Scale
from qvimodels.variational.program import Program


def _named(model: Any, name: str) -> Iterator[Any]:
    """The active suffixes of this name, the innermost first, so that an outer one has the last word."""
    found = [each for each in model.component_data_objects(pyo.Suffix, active=True) if each.local_name == name]
    return reversed(found)


def _exported(model: Any, name: str, components: list[Any], count: int, default: float) -> Array:
    given = ComponentMap()
    for suffix in _named(model, name):
        for key, value in suffix.items() if suffix.export_enabled() else ():
            given.update((each, value) for each in (key.values() if key is not None and key.is_indexed() else [key]))
    values = [given.get(component, default) for component in components] if given else []
    return np.array([default if each is None else each for each in values] + [default] * (count - len(values)), float)


def given_scale(model: Any, program: Program) -> Scale | None:
    """From the suffix ``scaling_factor``, which multiplies each component."""
    parts = (program.variables, program.size), (program.constraints, program.rows), ([program.objective], 1)
    variables, rows, cost = (_exported(model, "scaling_factor", *part, 1.0) for part in parts)
    factors = np.concatenate([variables, rows, cost])
    if not ((factors > 0) & np.isfinite(factors)).all():
        raise InputError("each entry of the suffix scaling_factor must be a positive number.")
    return Scale(1 / variables, 1 / rows, 1 / cost[0]) if (factors != 1).any() else None


def given_multipliers(model: Any, program: Program) -> tuple[Array, Array, Array]:
    """From the suffixes ``dual``, ``ipopt_zL_in`` and ``ipopt_zU_in``, with IPOPT's signs."""
    lower, upper = (_exported(model, f"ipopt_z{end}_in", program.variables, program.size, 0.0) for end in "LU")
    return (
        -program.sense * _exported(model, "dual", program.constraints, program.rows, 0.0),
        np.abs(lower),
        np.abs(upper),
    )


def multipliers(instance: Instance, outcome: CheckedPoint) -> dict[str, list[tuple[Any, float]]]:
    """Each as the objective's derivative in that bound, which is Pyomo's convention."""
    program, (lower, upper) = instance.program, instance.bounds
    return {
        name: list(zip(components, (program.sense * values + 0.0).tolist(), strict=False))
        for name, components, values in (
            ("dual", program.constraints, -outcome.iterate.duals),
            ("ipopt_zL_out", program.variables, np.maximum(outcome.slopes, 0.0) * np.isfinite(lower)),
            ("ipopt_zU_out", program.variables, np.minimum(outcome.slopes, 0.0) * np.isfinite(upper)),
        )
    }


def load_multipliers(model: Any, instance: Instance, outcome: CheckedPoint) -> None:
    for name, values in multipliers(instance, outcome).items():
        suffix = model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear_all_values()
            suffix.update(values)
