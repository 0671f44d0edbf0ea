"""All links' replies to fixed floors as one program, whose duals are the prices of the shared caps."""

import cvxpy as cp
import numpy as np

from qvimodels.closed_form.data import least_total
from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram, form_of, solve_problem
from qvimodels.convex.replies import Reply, efficiency, read_reply, reply_in_outage
from qvimodels.convex.rules import add_rules
from qvimodels.game.game import Game
from qvimodels.game.rules import link_rules


def joint_reply(game: Game, power: Array, *, minimums: bool = True) -> tuple[list[Reply], Array] | None:
    """The replies and the prices, or None if no replies to ``power`` meet all the constraints.

    Each energy link pays its present efficiency for a watt, as in one Dinkelbach step. So ``power``
    is its own joint reply exactly when it is a variational equilibrium.
    """
    data, programs, load = game._data, [], cp.Constant(0.0)
    totals, settled = power.sum(axis=1), {}
    for k in range(game.links):
        link, heard = data.link(k), data.measure(k, power)
        link, rules = link if minimums else link._replace(min_rate=0.0, required_rate=0.0), link_rules(game, k)
        if link.min_rate > link.required_rate and (most := reply_in_outage(link, heard, rules)):
            settled[k], load = most, load + data.cap_matrix(k) @ most.power  # No price deters it.
            continue
        program = LinkProgram(form_of(link, heard.floor, False))
        program.load(link, heard.floor, max(totals[k], 10 * least_total(data, k)))
        program.charge(np.full(game.subchannels, efficiency(link, heard.floor, power[k]) if link.psi else 0.0))
        programs.append((program, add_rules(program, rules, heard.others, heard.floor) if rules else []))
        load = load + (data.cap_matrix(k)[:, program.usable] * program.unit) @ program.y
    if not programs:
        return (list(settled.values()), np.zeros(data.cap_rows)) if (load.value <= 1 + 1e-6).all() else None
    caps = load <= 1
    own = [constraint for program, _ in programs for constraint in program.constraints.values()]
    problem = cp.Problem(cp.Maximize(sum(program.gain for program, _ in programs)), [caps, *own])
    if not solve_problem(problem, once=True):
        return None
    prices = np.where(load.value > 1 - 1e-3, caps.dual_value, 0.0)
    solved = (read_reply(*each) for each in programs)
    return [settled.get(k) or next(solved) for k in range(game.links)], prices
