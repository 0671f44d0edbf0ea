"""All links' best responses to fixed floors as one program, whose duals are the prices of the shared constraints.

Each link that is not held fixed brings the variables, rows and objective of its own rate problem, at its own scale::

    maximise    sum over k of  objective[k] * objective_unit[k] / U,       U = the largest objective_unit[k]
    subject to  each link's own rows
                sum over k of  cap_matrix[k] @ p[k] <= 1
                (left(units * z) - right(units * z)) / size <= 0           for each general shared rule
                p / units == z

The floors are fixed, so the objectives are separate and only the shared rows tie the links. Their duals, times ``U``,
are therefore prices at which each link alone would choose the same powers. The rules see a scaled copy ``z`` of the
powers, so that the dual of the last row gives what they charge for a watt, whatever their form.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.building import build_program, read_best_response
from qvimodels.convex.dinkelbach import set_prices_at
from qvimodels.convex.link_problem import LinkProblem, ModelledBestResponse
from qvimodels.convex.power_scale import PowerScale
from qvimodels.convex.program import LinkProgram
from qvimodels.convex.solver_error import without_solver_error
from qvimodels.convex.ties import without_wasted_power
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.scaled_rules import scaled_rules
from qvimodels.expressions.shared_rules import SharedRules, shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Multipliers, links_of

PRICED_SLACK = 1e-3  # A row with a larger share of slack has no price.


class JointBestResponse(NamedTuple):
    """Each link's best response at common prices, and those prices, in nats."""

    responses: list[ModelledBestResponse]
    prices: Array  # (cap rows,) for the whole limit
    shared: tuple[Array, ...]  # for a unit of each general shared rule's sides
    watt_price: Array  # (links, subchannels): what all those prices come to for a watt

    @property
    def power(self) -> Array:
        """(links, subchannels) watts."""
        return np.array([response.power for response in self.responses])

    def multipliers(self) -> Multipliers:
        return Multipliers(
            caps=self.prices,
            min_rate=np.array([response.min_rate for response in self.responses]),
            mask=np.array([response.mask for response in self.responses]),
            own={k: response.rules for k, response in enumerate(self.responses)},
            shared=self.shared,
        )


class JointSolution(NamedTuple):
    joint: JointBestResponse
    objective_shares: dict[int, float]  # for each link that was solved for, its least term as a share of U


def solve_joint_program(
    game: Game, problems: list[LinkProblem], *, fixed: dict[int, ModelledBestResponse], scales: dict[int, PowerScale]
) -> JointSolution | None:
    """Solve it once. None if it is infeasible.

    Parameters
    ----------
    problems
        Each link's, at fixed prices.
    fixed
        By link, the best responses that are held as they are.
    scales
        By link, the scales of all the others.
    """
    links = links_of(game)
    rules = shared_rules(game)
    programs = {k: _link_program(problems[k], scale, under_rules=rules is not None) for k, scale in scales.items()}
    watts = [fixed[k].power if k in fixed else programs[k].watts() for k in range(game.links)]

    constraints = []
    caps = None
    if links.rows:
        caps = sum(links.cap_matrix(k) @ own for k, own in enumerate(watts)) <= 1
        constraints.append(caps)
    rule_rows = None
    if rules:
        rule_rows = _SharedRuleRows(rules, watts, _power_units(game, fixed, scales))
        constraints += rule_rows.constraints
    for program in programs.values():
        constraints += program.constraints.values()

    unit = max(program.objective_unit for program in programs.values())
    objective = sum(program.objective * (program.objective_unit / unit) for program in programs.values())
    if not solve_problem(cp.Problem(cp.Maximize(objective), constraints), single_use=True):
        return None

    cap_prices = np.empty(0) if caps is None else unit * _dual_where_tight(caps)
    watt_price = np.array([cap_prices @ links.cap_matrix(k) for k in range(game.links)])
    rule_prices: tuple[Array, ...] = ()
    if rule_rows:
        rule_prices = rule_rows.prices(unit)
        watt_price += rule_rows.watt_price(unit)

    responses = dict(fixed)
    for k, program in programs.items():
        response = read_best_response(program, unit)
        power = without_solver_error(problems[k], response.power, scales[k].sizes)
        responses[k] = response._replace(power=without_wasted_power(problems[k].with_watt_price(watt_price[k]), power))
    in_order = [responses[k] for k in range(game.links)]
    return JointSolution(
        JointBestResponse(in_order, prices=cap_prices, shared=rule_prices, watt_price=watt_price),
        objective_shares={k: min(each.objective_unit, each.smallest_term) / unit for k, each in programs.items()},
    )


def _link_program(problem: LinkProblem, scale: PowerScale, *, under_rules: bool) -> LinkProgram:
    # A shared rule can need power on a dead subchannel, and the link's own problem does not hold those rules.
    usable = np.flatnonzero(problem.link.mask > 0) if under_rules else None
    program = build_program(problem, scale, usable=usable)
    set_prices_at(program, problem, problem.current_power)
    return program


def _power_units(game: Game, fixed: dict[int, ModelledBestResponse], scales: dict[int, PowerScale]) -> Array:
    """(links, subchannels): a positive size for each power, in watts."""
    units = np.empty(game.noise.shape)
    for k in range(game.links):
        units[k] = fixed[k].power.mean() if k in fixed else scales[k].sizes
    return np.where(units > 0, units, units.max())


def _is_tight(row: Any) -> Any:
    return row.expr.value > -PRICED_SLACK


def _dual_where_tight(row: Any) -> Array:
    return np.where(_is_tight(row), row.dual_value, 0.0)


class _SharedRuleRows:
    """The general shared rules over the copy ``z`` of the powers, and the row that ties it to them."""

    def __init__(self, rules: SharedRules, watts: list[Any], units: Array) -> None:
        sizes = rules.sizes_near(units)
        self._units = units
        self._sizes = sizes.rules
        self._copy = cp.Variable(units.shape)
        self._tie = cp.vstack(watts) / units == self._copy
        self._rows = scaled_rules(rules, rules.leaves(cp.multiply(units, self._copy)), sizes).constraints
        self.constraints = [*self._rows, self._tie]

    def prices(self, objective_unit: float) -> tuple[Array, ...]:
        """After the solve: nats for a unit of each rule's sides."""
        return tuple(
            np.asarray(objective_unit * _dual_where_tight(row) / size)
            for row, size in zip(self._rows, self._sizes, strict=True)
        )

    def watt_price(self, objective_unit: float) -> Array:
        """After the solve: (links, subchannels) nats for each watt."""
        tight = [row for row in self._rows if np.max(row.expr.value) > -PRICED_SLACK]
        if all(row.expr.is_affine() for row in tight):
            charges = self._charges_of_linear(tight)
        else:
            charges = np.asarray(self._tie.dual_value)
        return objective_unit * charges / self._units

    def _charges_of_linear(self, rows: list[Any]) -> Array:
        """The tie's dual again, as the rows' gradients times their duals.

        That has exact zeros where no rule charges, which a link with a small share of the objective needs.
        """
        charges = np.zeros(self._copy.size)
        for row in rows:
            gradient = row.expr.grad.get(self._copy)  # CVXPY flattens by columns, and gives 1 x 1 as a scalar.
            if gradient is None:
                continue
            duals = _dual_where_tight(row)
            is_scalar = self._copy.size * duals.size == 1
            charges += np.ravel(gradient * duals if is_scalar else gradient @ duals.ravel("F"))
        return charges.reshape(self._copy.shape, order="F")
