"""Max-min and the geometric means against CVXPY and at scale, and how far the sum of efficiencies is proved."""

import math
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from measure import Row, at_least, at_most, duration, numpy_loop_time, timed, together
from scipy.optimize import minimize

import qvimodels as qm
from qvimodels.scenarios import cell_free, device_pairs, small_cells

FAIR = {
    "least_rate": "Max-min",
    "geometric_mean_sinr": "Geometric mean SINR",
    "geometric_mean_rate": "Geometric mean rate",
}
GAP = 1e-6
SEEDS = 10  # of `cell_free(40)`
LOCAL_RUNS = 50
CLARABEL = {"solver": "CLARABEL", "max_step_fraction": 0.9}  # With its default steps it fails on one seed.


def coupling(game):
    """``1 / SINR = (noise + matrix @ x) / x``, where x is the share of the budget."""
    gains = game.gains[:, :, 0] * game.budget
    direct = gains.diagonal()
    matrix = gains / direct[:, None] * (1 - np.eye(game.links)) + np.diag(game.self_interference[:, 0])
    return game.noise[:, 0] / direct, matrix


def geometric_program(game, goal):
    """The optimal SINR, or mean of them, as this problem is usually given to CVXPY."""
    noise, matrix = coupling(game)
    x = cp.Variable(game.links, pos=True)
    inverse = (noise + matrix @ x) / x
    loss = cp.max(inverse) if goal == "least_rate" else cp.prod(inverse) ** (1 / game.links)
    with warnings.catch_warnings(action="ignore"):  # CVXPY finds its own expansion of the products too long.
        return 1 / cp.Problem(cp.Minimize(loss), [x <= 1]).solve(gp=True, **CLARABEL)


def in_logarithms(game, goal):
    """The same program, put in convex form by hand. CVXPY builds that far more quickly."""
    noise, matrix = coupling(game)
    y = cp.Variable(game.links)
    exponents = np.log(matrix) + np.ones((game.links, 1)) @ y[None, :]
    inverse = cp.log_sum_exp(cp.hstack([np.log(noise)[:, None], exponents]), axis=1) - y
    loss = cp.max(inverse) if goal == "least_rate" else cp.sum(inverse) / game.links
    with warnings.catch_warnings(action="ignore"):  # It doubts its accuracy, which is measured here.
        return math.exp(-cp.Problem(cp.Minimize(loss), [y <= 0]).solve(**CLARABEL))


def with_binding_limits(game, goal):
    """A shared budget of half of what the optimum uses, and for every third link a minimum above its rate then.

    The minimums are the rates that those links get if all the others halve their powers.
    """
    shared = qm.SharedBudget(range(game.links), 0.5 * qm.optimize(game, goal).power.sum())
    power = qm.optimize(game.replace(constraints=[shared]), goal).power
    has_minimum = np.arange(game.links) % 3 == 0
    rate = game.rate(np.where(has_minimum[:, None], power, 0.5 * power))
    return game.replace(constraints=[shared, qm.MinRate(rate * has_minimum)])


def proved(what, optima):
    worst = max(best.gap for best in optima)
    return Row(f"{what}: the largest proved gap", f"{worst:.1e}", "at most 1e-6", worst <= GAP)


def forty_users(goal, loop):
    games = [cell_free(40, seed=seed) for seed in range(SEEDS)]
    what = f"{FAIR[goal]}, `cell_free(40)`"
    solve = partial(qm.optimize, goal=goal, gap=GAP)
    optima = [solve(game) for game in games]
    yield proved(f"{what}, {SEEDS} seeds", optima)
    yield proved("The same with limits that bind", [solve(with_binding_limits(game, goal)) for game in games])

    def solve_all():
        return [solve(game) for game in games]

    if goal == "geometric_mean_rate":  # It is no geometric program.
        seconds = min(timed(solve_all)[1] for _ in range(5)) / SEEDS
        yield Row(f"{what}, in NumPy loops", f"{seconds / loop:.2g} times ({duration(seconds)})")
        return
    ours = [best.game.sinr(best.power).min() if goal == "least_rate" else best.value for best in optima]
    theirs = [geometric_program(games[0], goal), *(in_logarithms(game, goal) for game in games[1:])]
    worst = np.abs(np.divide(ours, theirs) - 1).max()
    yield Row(f"{what}: the largest difference from CVXPY", f"{worst:.1e}", "at most 1e-6", worst <= GAP)
    for form, program, count in ("`gp=True`", geometric_program, 1), ("in logarithms by hand", in_logarithms, SEEDS):
        all_ours, all_theirs = together(solve_all, partial(each_of, games[:count], program, goal), 3)
        our_time = all_ours / SEEDS
        their_time = all_theirs / count
        detail = f"{duration(our_time)}, {duration(their_time)}"
        yield at_least(f"{what}: faster than CVXPY, {form}", their_time / our_time, 50, detail)


def each_of(games, program, goal):
    return [program(game, goal) for game in games]


def a_thousand_users(goal, game, loop):
    what = f"{FAIR[goal]}, `cell_free(1000)`"
    runs = [timed(lambda: qm.optimize(game, goal, gap=GAP)) for _ in range(2)]
    seconds = min(seconds for _, seconds in runs)
    yield proved(what, [runs[0][0]])
    yield at_most(f"{what}, in NumPy loops", seconds / loop, 1000, duration(seconds))
    limited = with_binding_limits(game, goal)
    best, seconds = timed(lambda: qm.optimize(limited, goal, gap=GAP))
    measured = f"{best.gap:.1e}, in {seconds / loop:,.0f} NumPy loops ({duration(seconds)})"
    yield Row("The same with limits that bind: the proved gap", measured, "at most 1e-6", best.optimal)


def best_local_sum_of_efficiencies(game, seed):
    """L-BFGS-B in the logarithms of the powers, from random starts. It shares no code with `optimize`."""
    noise, matrix = coupling(game)
    radiated = game.budget / game.amplifier_efficiency

    def loss_and_gradient(y):
        x = np.exp(y)
        floor = noise + matrix @ x
        consumed = game.circuit_power + radiated * x
        efficiency = np.log1p(x / floor) / consumed
        own = x / ((floor + x) * consumed)
        gradient = own - x * ((own / floor) @ matrix + efficiency * radiated / consumed)
        return -efficiency.sum(), -gradient

    starts = np.random.default_rng(seed).uniform(-10, 0, (LOCAL_RUNS, game.links))
    runs = [minimize(loss_and_gradient, start, jac=True, bounds=[(-40, 0)] * game.links) for start in starts]
    return -min(run.fun for run in runs) * game.bandwidth / math.log(2)


def sum_of_efficiencies(scenario, links, least_share):
    games = [scenario(links, 1, seed=seed) for seed in range(50)]
    runs = [timed(partial(qm.optimize, game, "sum_efficiency")) for game in games]
    good = sum(best.optimal for best, _ in runs)
    seconds = [seconds for _, seconds in runs]
    what = f"Sum of efficiencies, `{scenario.__name__}({links}, 1)`: proved to 1%"
    measured = f"{good} of 50; median {duration(np.median(seconds))}, longest {duration(max(seconds))}"
    if least_share is None:
        yield Row(what, measured)
        return
    yield Row(what, measured, f"at least {least_share:.0%}", good >= least_share * 50)
    local = np.array([best_local_sum_of_efficiencies(game, seed) for seed, game in enumerate(games)])
    lead = (local / [best.value for best, _ in runs] - 1).max(initial=0.0)
    under_bound = (local <= [best.bound for best, _ in runs]).sum()
    measured = f"{lead:.1e} above our value at most; under our bound on {under_bound} of 50"
    yield Row(f"The best of {LOCAL_RUNS} local runs on the same", measured, "under it on all", under_bound == 50)


def several_subchannels(goal, scenario):
    optima, seconds = timed(lambda: [qm.optimize(scenario(seed=seed), goal, effort=0.1) for seed in range(5)])
    gaps = [best.gap for best in optima]
    measured = f"1% proved on {sum(gap <= 0.01 for gap in gaps)} of 5, worst {max(gaps):.1%}; {duration(seconds / 5)}"
    return Row(f"`{scenario.__name__}()`, `effort=0.1`: {goal.replace('_', ' ')}", measured)


def rows():
    for goal in *FAIR, "sum_efficiency":
        qm.optimize(small_cells(4, 1), goal)
    loop = numpy_loop_time()
    for goal in FAIR:
        yield from forty_users(goal, loop)
    large = cell_free(1000)
    for goal in FAIR:
        yield from a_thousand_users(goal, large, loop)
    for scenario in small_cells, device_pairs:
        for links, least_share in (4, 1.0), (7, 0.9), (12, None):
            yield from sum_of_efficiencies(scenario, links, least_share)
        for goal in "geometric_mean_rate", "sum_efficiency":
            yield several_subchannels(goal, scenario)
