"""The allocation that the links would choose together, as a local optimum from IPOPT."""

import pyomo.environ as pyo

from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import Powers
from qvimodels.game.game import Game
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import Task
from qvimodels.variational.program import Program
from qvimodels.variational.search import Search


def cooperate(game: Game, start: Array, *, efficiency: bool) -> Array:
    """Raise the sum rate, or the sum rate over all the power consumed, from ``start`` under every constraint."""
    model = pyo.ConcreteModel()
    powers, rates = Powers(model, game, start), []
    relations = [
        *powers.caps().values(),
        *(entry for entries, _ in powers.shared_rules().rules for entry in entries.flat),
    ]
    for k in range(game.links):
        x = powers.of_link(k, model.x)
        rates.append(powers.rate(k, x))
        relations += [powers.budget(k, x), powers.min_rate(k, rates[k]), *powers.masks(k, x).values()]
        relations += [
            entry for entries, _ in powers.own_rules(k, x, rates[k], with_utility=False).rules for entry in entries.flat
        ]
    model.limits = pyo.ConstraintList()
    for relation in relations:
        if relation is not None:
            model.limits.add(relation)
    # The two totals are variables of their own, since their plain ratio would have a dense Hessian.
    model.rate, model.consumed = pyo.Var(initialize=1.0), pyo.Var(bounds=(0, None), initialize=1.0)
    consumed = sum(model.power[k, n] / float(game.amplifier_efficiency[k]) for k, n in model.usable)
    for share, total in (model.rate, sum(rates)), (model.consumed, consumed + float(game.circuit_power.sum())):
        model.limits.add(share == total / pyo.value(total))
    goal = model.rate / model.consumed if efficiency else model.rate
    model.goal = pyo.Objective(expr=game.links * goal, sense=pyo.maximize)
    instance = Instance(Program(model))
    options = {"bound_relax_factor": 0.0, "max_iter": 500, "mu_init": 1e-3}
    instance.program.load(Search(instance).run(Task(instance.program.values(), instance.bounds), options).x)
    return powers.read()
