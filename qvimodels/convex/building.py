"""From a link's problem to a loaded program, and from the solved program back to watts and nats."""

import threading
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qvimodels.convex.expanded_program import ExpandedProgram
from qvimodels.convex.general_parts import add_general_parts, rule_name
from qvimodels.convex.link_problem import LinkProblem, ModelledBestResponse
from qvimodels.convex.power_scale import PowerScale
from qvimodels.convex.program import LinkProgram, ProgramStructure
from qvimodels.expressions.evaluation import TINY

_MASK_SLACK = 1e-4  # A mask with a larger share of slack has no multiplier.


@lru_cache(maxsize=128)
def _reusable_program(structure: ProgramStructure, thread: int) -> LinkProgram:
    """One program for each structure, so that CVXPY compiles it once. Threads must not share its parameters."""
    return LinkProgram(structure)


def build_program(
    problem: LinkProblem, scale: PowerScale, *, exact: bool = False, usable: NDArray[np.intp] | None = None
) -> LinkProgram:
    """The loaded program, without its price. That of a built-in problem is reused by the thread's next call.

    An energy link gets the fractional program. Under a price or general rules it gets the rate problem instead, whose
    price `dinkelbach` searches for: a perspective of the rules would break CVXPY's rules for parameters (DPP).

    Parameters
    ----------
    exact
        Make a new program that is the caller's own, and expand no rate.
    usable
        The subchannels that get a variable, if not those of ``problem``.
    """
    floor = problem.measured.floor
    watt_price = problem.measured.watt_price
    if usable is None:
        usable = problem.usable()
    fractional = problem.link.is_energy and problem.is_built_in and not watt_price.any()
    structure = ProgramStructure.of(problem.link, usable, problem.caps, fractional=fractional)

    if exact and problem.link.rate_model.is_logarithmic:
        program = LinkProgram(structure)
    elif problem.is_built_in:
        program = _reusable_program(structure, threading.get_ident())
    else:
        program = ExpandedProgram(structure, problem, usable=usable, scale=scale, exact=exact)
    program.load(problem.link, floor, usable=usable, total=scale.total, caps=problem.caps)

    if problem.shared:
        problem.shared.add_to(program)
    if problem.rules:
        add_general_parts(
            program, problem.rules, problem.measured, power_sizes=scale.sizes, relaxation=problem.relaxation
        )
    if problem.at_fixed_prices:
        payment = float(np.abs(watt_price) @ scale.guess)
        if payment > program.objective_unit:
            program.rescale_objective(payment)
    return program


def read_best_response(program: LinkProgram, objective_unit: float) -> ModelledBestResponse:
    """The solved program's powers, and its duals with the scaling undone.

    ``objective_unit`` is that of the problem that was solved: the program's own, or that of the joint program. In
    Eq. (66) every row and the objective carry the same factor ``t``, so its duals are in rate units too.
    """
    constraints = program.constraints
    power = program.power()

    mask = np.zeros_like(power)
    if "mask" in constraints:  # Its rows are divided by the mask, which the power equals wherever a row binds.
        mask[program.usable] = objective_unit * constraints["mask"].dual_value / np.maximum(power[program.usable], TINY)
    at_mask = power > (1 - _MASK_SLACK) * program.link.mask

    min_rate = 0.0
    if "min_rate" in constraints:
        min_rate = objective_unit * float(constraints["min_rate"].dual_value) / program.rate_unit

    rules = [
        np.asarray(objective_unit * constraints[rule_name(number)].dual_value / size)
        for number, size in enumerate(program.rule_sizes)
    ]
    return ModelledBestResponse(power, min_rate=min_rate, mask=np.where(at_mask, mask, 0.0), rules=rules)
