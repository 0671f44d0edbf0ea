"""The allocation that the links would choose together, as a local optimum from IPOPT."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import PowerVariables, min_rate_relation
from qvimodels.game.game import Game
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput
from qvimodels.variational.program import Program

_IPOPT_OPTIONS = {"bound_relax_factor": 0.0, "max_iter": 500, "mu_init": 1e-3, "bound_push": 1e-6, "tol": 1e-10}


class GoalForm(NamedTuple):
    """A goal as this model writes it. With all fields off it is ``sum_k w_k R_k``."""

    least_rate: bool = False  # ``min_k w_k R_k`` in place of the sum
    per_consumed_power: bool = False  # divided by the power that all the links consume
    per_own_power: bool = False  # each rate divided by the power that its link consumes
    product_of_rates: bool = False  # ``sum_k w_k ln R_k``
    product_of_sinrs: bool = False  # ``sum_k w_k ln SINR_k``, on one subchannel


def cooperate(game: Game, goal: GoalForm, weights: Array, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
    """Maximise the goal from each start in turn, under every constraint of the game.

    The goals are written here anew, in Pyomo, as an independent check of the other cooperative methods.

    Parameters
    ----------
    weights : (links,)
    starts : each (links, subchannels), in watts
        The first sets the units, so no link may be silent in it.

    Yields
    ------
    (links, subchannels), in watts
        Where IPOPT ends, whether or not it converged. Nothing, if the derivatives would overrun the deadline.
    """
    cooperative = _CooperativeModel(game, goal, weights, reference=starts[0])
    try:
        program = Program(cooperative.model, deadline)
    except OutOfTime:
        return
    instance = Instance(program)
    runner = IpoptRunner(instance, deadline=deadline)
    for start in starts:
        cooperative.start_from(start)
        run = runner.run(IpoptInput(program.values(), instance.bounds), _IPOPT_OPTIONS)
        program.load(run.x)
        yield cooperative.powers.read()


class _CooperativeModel:
    """Maximises the goal, scaled so that each link's part in it is about 1.

    A total that enters a ratio or a logarithm is a variable of its own, which is 1 at the reference. The plain
    expression would have a dense Hessian.
    """

    def __init__(self, game: Game, goal: GoalForm, weights: Array, reference: Array) -> None:
        model = pyo.ConcreteModel()
        self.model = model
        self.powers = PowerVariables(model, game, reference)
        model.limits = pyo.ConstraintList()
        self._add_limits([*self.powers.caps().values(), *self.powers.shared_rules().relations()])
        rates = [self._add_link(k) for k in range(game.links)]
        model.totals = pyo.VarList()
        self._totals: list[tuple[Any, list[Any]]] = []  # each variable, and the expressions whose least it is
        if goal.product_of_rates:
            value = _mean_logarithm([self._total(rate, positive=True) for rate in rates], weights)
        elif goal.product_of_sinrs:
            value = _mean_logarithm([self._total(self._sinr(k), positive=True) for k in range(game.links)], weights)
        elif goal.per_own_power:
            value = self._sum_of_efficiencies(rates, weights)
        else:
            weighted_rates = [float(weight) * rate for weight, rate in zip(weights, rates, strict=True)]
            rate = self._least(weighted_rates) if goal.least_rate else self._total(sum(weighted_rates))
            consumed = self._total(self._consumed(range(game.links)), positive=True)
            value = rate / consumed if goal.per_consumed_power else rate
        model.goal = pyo.Objective(expr=game.links * value, sense=pyo.maximize)

    def start_from(self, power: Array) -> None:
        """Set the variables to match ``power``, (links, subchannels) in watts."""
        for (k, n), variable in self.model.x.items():
            variable.set_value(float(power[k, n]) / self.powers.unit[k])
        for variable, expressions in self._totals:
            variable.set_value(min(map(pyo.value, expressions)))

    def _total(self, expression: Any, *, positive: bool = False, unit: float | None = None) -> Any:
        """A variable that equals ``expression`` over ``unit``, which by default is its value at the reference."""
        variable = self.model.totals.add()
        if positive:
            variable.setlb(0)
        scaled = expression / (unit or pyo.value(expression))
        variable.set_value(pyo.value(scaled))
        self.model.limits.add(variable == scaled)
        self._totals.append((variable, [scaled]))
        return variable

    def _least(self, expressions: list[Any]) -> Any:
        """A variable that is at most each of the ``expressions``, over their least at the reference."""
        variable = self.model.totals.add()
        least_at_reference = min(map(pyo.value, expressions))
        scaled = [expression / least_at_reference for expression in expressions]
        self._add_limits([variable <= each for each in scaled])
        self._totals.append((variable, scaled))
        return variable

    def _consumed(self, links: Sequence[int]) -> Any:
        """The watts that these links consume together."""
        game = self.powers.game
        amplifiers = sum(
            self.model.power[k, n] / float(game.amplifier_efficiency[k])
            for k in links
            for n in self.powers.subchannels[k]
        )
        return amplifiers + float(game.circuit_power[list(links)].sum())

    def _sinr(self, k: int) -> Any:
        return self.powers.game.rate_model[k, 0].sinr(self.model.x[k, 0], self.model.floor[k, 0])

    def _sum_of_efficiencies(self, rates: list[Any], weights: Array) -> Any:
        """Over its value at the reference. A rate is in units of the mean one, since its link may be nearly silent."""
        mean_rate = sum(map(pyo.value, rates)) / len(rates)
        terms = []
        for k in weights.nonzero()[0].tolist():
            consumed = self._consumed([k])
            rate = self._total(rates[k], unit=mean_rate)
            terms.append(float(weights[k]) / pyo.value(consumed) * rate / self._total(consumed, positive=True))
        return sum(terms) / pyo.value(sum(terms))

    def _add_link(self, k: int) -> Any:
        """Add link ``k``'s own constraints, and return its rate in nats."""
        powers = self.powers
        x = powers.allocation(k, self.model.x)
        rate = powers.rate(k, x)
        self._add_limits([powers.budget(k, x), min_rate_relation(rate, powers.links[k].required_rate)])
        self._add_limits(list(powers.masks(k, x).values()))
        self._add_limits(powers.own_rules(k, x, rate, with_utility=False).relations())
        return rate

    def _add_limits(self, relations: list[Any]) -> None:
        for relation in relations:
            if relation is not None:
                self.model.limits.add(relation)


def _mean_logarithm(factors: list[Any], weights: Array) -> Any:
    shares = (weights / weights.sum()).tolist()
    return sum(share * pyo.log(factor) for share, factor in zip(shares, factors, strict=True))
