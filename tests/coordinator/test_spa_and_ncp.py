import inspect

import numpy as np
import pytest
import reference
from reference import binding, distance, paper, residual, small

import qvimodels as qm
from qvimodels.complementarity import models
from qvimodels.coordinator.inner_vi.closed_form import closed_form_ideal_response
from qvimodels.coordinator.methods import ncp
from qvimodels.game.links import Link, Measurement

BACKENDS = ["closed_form", "modelled"]


@pytest.mark.parametrize("method", ["spa", "ncp"])
@pytest.mark.parametrize(("backend", "draws", "tol"), [("closed_form", 200, 1e-7), ("modelled", 20, 1e-4)])
def test_they_agree_with_best_response(method, backend, draws, tol):
    results = [qm.solve(paper(seed), method, backend) for seed in range(draws)]
    assert max(distance(each.power, qm.solve(each.game, "best_response").power) for each in results) <= tol
    assert np.median([each.iterations for each in results]) <= 15


def test_the_mappings_follow_their_definitions():
    game = paper()
    power = game.uniform_power()
    nudge = np.zeros_like(power)
    nudge[2, 5] = 1e-6
    slope = (game.rate(power + nudge)[2] - game.rate(power - nudge)[2]) / 2e-6 * np.log(2)
    assert qm.paper.F(game, power)[2, 5] == pytest.approx(-slope, rel=1e-7)
    omega = np.where(game.is_energy, reference.replies(game.replace(budget=1e4), power).sum(axis=1), 16)
    np.testing.assert_allclose(qm.paper.Omega(game, power), omega, rtol=1e-11)
    np.testing.assert_allclose(qm.paper.g(game, power), 16 - omega, atol=1e-10)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_inner_vis_solve_their_definitions(backend):
    """A solution of a VI is the projection of itself, less the operator, on the set."""
    game, gamma = paper(), np.array([0.3, 0.5, 0.01, 1.0, 0, 0, 0, 0])

    def projected(point):
        return np.array(
            [np.maximum(row, 0) if np.maximum(row, 0).sum() <= 16 else reference.reply(-row, 16) for row in point]
        )

    power = qm.paper.p_VI(game, gamma, backend)
    np.testing.assert_allclose(projected(power - qm.paper.F(game, power) - gamma[:, None]), power, atol=1e-8)
    np.testing.assert_allclose(qm.paper.Phi(game, gamma, backend), -qm.paper.g(game, power) * game.is_energy, atol=1e-5)
    power = qm.paper.penalised_vi(game, 0.05, 0.1, backend)
    penalty = np.maximum(0.1 + 0.05 * qm.paper.g(game, power), 0) * game.is_energy  # Eq. (54)
    np.testing.assert_allclose(projected(power - qm.paper.F(game, power) - penalty[:, None]), power, atol=1e-8)
    assert not qm.certify(game, power, 0.01).ok


@pytest.mark.parametrize("kinds", ["", "cap mask minimum"])
def test_the_backends_agree_on_the_inner_vis(kinds):
    game = binding(paper(3), kinds)
    assert distance(*(qm.paper.p_VI(game, 0.4, backend) for backend in BACKENDS)) <= 1e-6
    for rho, alpha in (0.1, 0), (50, 0.7):
        assert distance(*(qm.paper.penalised_vi(game, rho, alpha, backend) for backend in BACKENDS)) <= 1e-6


@pytest.mark.parametrize("backend", BACKENDS)
def test_ncp_is_algorithm_3(backend):
    game = small()
    options = qm.NCPOptions(step=[0.02, 0.05])
    trace = qm.solve(game, "ncp", backend, options=options, trace=True, max_iterations=4, strict=False).trace
    gamma = np.zeros(4)
    for step, tau in zip(trace[1:], [0.02, 0.05, 0.05, 0.05], strict=True):
        np.testing.assert_allclose(step.multipliers, gamma, atol=1e-6)
        assert distance(step.power, qm.paper.p_VI(game, gamma)) < 1e-5
        gamma = np.maximum(gamma - tau * qm.paper.Phi(game, gamma), 0)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rule", ["multiplier", "zero"])
def test_spa_is_algorithm_2(backend, rule):
    game, rhos, alpha = small(), [0.1, 0.3, 2.0], np.zeros(4)
    result = qm.solve(game, "spa", backend, options=qm.SPAOptions(rho=rhos, alpha=rule), trace=True, strict=False)
    assert not result.solved
    for step, rho in zip(result.trace[1:], rhos, strict=True):
        assert distance(step.power, qm.paper.penalised_vi(game, rho, alpha)) < 1e-7
        if rule == "multiplier":
            alpha = np.maximum(alpha + rho * qm.paper.g(game, step.power), 0) * game.is_energy


@pytest.mark.parametrize("method", ["spa", "ncp"])
def test_the_model_is_built_once(method, monkeypatch):
    built, program = [], models.Program
    monkeypatch.setattr(models, "Program", lambda model, deadline: built.append(model) or program(model, deadline))
    assert qm.solve(small(), method, "modelled").iterations > 2 and len(built) == 1


@pytest.mark.parametrize(
    "options",
    [
        qm.NCPOptions(step=0.05),
        qm.NCPOptions(step=lambda index: 0.04 + 0.05 / (index + 2)),
        qm.NCPOptions(schedule="simultaneous"),
        qm.NCPOptions(schedule="asynchronous", max_delay=4, activity=0.5),
        qm.SPAOptions(alpha="zero"),
        qm.SPAOptions(rho=0.5, growth=10, alpha=0.2),
    ],
)
def test_every_option_reaches_the_equilibrium(options):
    assert residual(qm.solve(paper(), "ncp" if isinstance(options, qm.NCPOptions) else "spa", options=options)) <= 1e-9


@pytest.mark.parametrize(("method", "kind"), [("ncp", qm.NCPOptions), ("best_response", qm.BestResponseOptions)])
def test_asynchronous_runs_are_seeded(method, kind):
    a, b, c = (
        qm.solve(paper(), method, options=kind(schedule="asynchronous", seed=seed), trace=True).trace
        for seed in (1, 1, 2)
    )
    assert np.array_equal(a.power, b.power) and not np.array_equal(a.power[:4], c.power[:4])


def test_a_links_update_needs_only_its_own_data():
    assert list(inspect.signature(ncp.update_price).parameters) == [
        "link",
        "measured",
        "own_power",
        "last",
        "step",
        "ideal_response",
    ]
    floor = np.array([0.5, 1.0, 9.0])
    link, heard = (
        Link("energy", 10.0, 1.0, 0.0, 0.0, np.full(3, np.inf), np.zeros(3)),
        Measurement(floor, np.zeros(3), np.empty(0)),
    )
    ideal = reference.reply(floor, 1e3, 1.0)
    fixed, adaptive = (
        ncp.update_price(link, heard, np.ones(3), ncp.LinkPrice(0.2), step, closed_form_ideal_response)
        for step in (0.1, None)
    )
    assert fixed.gamma == pytest.approx(0.2 - 0.1 * (ideal.sum() - 3))
    assert adaptive.gamma == pytest.approx(1 / (floor[0] + ideal[0]))


def test_modelled_loops_end_when_they_cycle():
    for method in ("spa", "ncp"):
        result = qm.solve(paper(sir_db=-15), method, "modelled", strict=False)
        assert result.status is qm.Status.NOT_CONVERGED and "Try" in result.message and result.iterations < 60


@pytest.mark.parametrize(
    "make",
    [
        lambda: qm.NCPOptions(step=-1),
        lambda: qm.NCPOptions(step="fast"),
        lambda: qm.NCPOptions(schedule="random"),
        lambda: qm.BestResponseOptions(damping=2),
        lambda: qm.SPAOptions(rho=[2, 1]),
        lambda: qm.SPAOptions(growth=1),
    ],
)
def test_bad_options(make):
    with pytest.raises(qm.InputError):
        make()
