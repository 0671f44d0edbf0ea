"""A link's general utility and rules, and the shared rules, as parts of scaled CVXPY programs."""

from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram
from qvimodels.game.link_rules import LinkRules, finite_floor
from qvimodels.game.links import Measurement
from qvimodels.game.shared_rules import SharedRules
from qvimodels.game.trees import rebuilt, value_of


def add_rules(program: LinkProgram, rules: LinkRules, heard: Measurement) -> list[Array]:
    """Add the rules to a loaded rate problem, as ``custom0``, ..., and give it the link's utility, if that is
    general. Returns the size that each rule was divided by."""
    sizes = rules.sizes_near(program.unit * program.form.size, heard)
    given = rules.leaves(
        program.watts(), rules.bits * program.rate, heard.others, finite_floor(heard.floor, rules.budget)
    )
    constraints, leaves = rules.in_cvxpy(given, sizes)
    if program.link.form == "general":
        swing = rules.swing(sizes)
        below = None if rules.per is None else rebuilt(rules.per, leaves, sizes.typical)
        typical = 1.0 if rules.per is None else abs(value_of(rules.per, sizes.typical).item()) or 1.0
        program.maximise(
            rebuilt(rules.utility, leaves, sizes.typical) / swing,
            None if below is None else below / typical,
            swing / rules.bits,
        )
        program.ratio_unit = swing / typical
    program.extend({f"custom{number}": each for number, each in enumerate(constraints)})
    return sizes.rules


def add_shared(program: LinkProgram, shared: SharedRules, k: int, power: Array) -> None:
    """The shared rules as link ``k`` meets them, the others' powers given. A sliver of excess there is allowed."""
    sizes, others = shared.sizes_near(power), np.where(np.arange(len(power))[:, None] == k, 0.0, power)
    allowed = [np.clip(each, 0.0, 1e-4) for each in shared.excesses(shared.leaves(power), sizes)]
    everyone: Any = others + np.eye(len(power))[:, [k]] @ cp.reshape(program.watts(), (1, power.shape[1]), order="C")
    constraints = shared.in_cvxpy(shared.leaves(everyone), sizes, allowed)[0]
    program.extend({f"shared{number}": each for number, each in enumerate(constraints)})
