"""The allocation that the links would choose together, as a local optimum from IPOPT."""

from collections.abc import Iterator, Sequence

import pyomo.environ as pyo

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import PowerVariables
from qvimodels.game.game import Game
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.run import IpoptInput
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.program import Program

_OPTIONS = {"bound_relax_factor": 0.0, "max_iter": 500, "mu_init": 1e-3, "bound_push": 1e-6, "tol": 1e-10}


def cooperate(game: Game, goal: str, weights: Array, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
    """Raise the goal from each start in turn, under every constraint. The first start sets the units."""
    model = pyo.ConcreteModel()
    powers, rates = PowerVariables(model, game, starts[0]), []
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
    # The totals are variables of their own, since their plain ratio would have a dense Hessian.
    model.rate, model.consumed = pyo.Var(), pyo.Var(bounds=(0, None))
    weighted = [float(weight) * rate for weight, rate in zip(weights, rates, strict=True)]
    consumed = sum(model.power[k, n] / float(game.amplifier_efficiency[k]) for k, n in model.usable)
    consumed += float(game.circuit_power.sum())
    if goal == "least_rate":
        unit = min(map(pyo.value, weighted))
        shares = [each / unit for each in weighted]
        for share in shares:
            model.limits.add(model.rate <= share)
    else:
        shares = [sum(weighted) / pyo.value(sum(weighted))]
        model.limits.add(model.rate == shares[0])
    consumed /= pyo.value(consumed)
    model.limits.add(model.consumed == consumed)
    value = model.rate / model.consumed if goal == "efficiency" else model.rate
    model.goal = pyo.Objective(expr=game.links * value, sense=pyo.maximize)
    try:
        instance = Instance(Program(model, deadline))
    except OutOfTime:
        return
    for start in starts:
        for (k, n), variable in model.x.items():
            variable.set_value(float(start[k, n]) / powers.unit[k])
        model.rate.set_value(min(map(pyo.value, shares)))
        model.consumed.set_value(pyo.value(consumed))
        task = IpoptInput(instance.program.values(), instance.bounds)
        instance.program.load(IpoptRunner(instance, {}, deadline).run(task, _OPTIONS).x)
        yield powers.read()
