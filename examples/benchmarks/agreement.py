"""How closely the routes agree: always the worst case, over all the draws."""

import numpy as np
from measure import Row, constrained, distance, paper_games, real_games

import qvimodels as qm

MODELLED = [(method, "modelled") for method in ("kkt", "best_response", "spa", "ncp")]
CLOSED = [(method, "closed_form") for method in ("best_response", "spa", "ncp", "homotopy")]


def against_solve(what, games, route, target):
    results = [qm.solve(game, *route, strict=False) for game in games]
    worst = max(distance(result.power, qm.solve(result.game).power) for result in results)
    solved, steps = sum(result.solved for result in results), np.median([result.iterations for result in results])
    measured = f"{solved} of {len(games)} certified, within {worst:.0e}; median steps {steps:g}"
    return Row(what, measured, f"all, {target:.0e}", solved == len(games) and worst <= target)


def single_links():
    rng, errors = np.random.default_rng(0), []
    for trial in range(200):
        budget, snr = 10 ** rng.uniform(-6, 3), 10 ** rng.uniform(-4, 8)
        objective, gains = ("rate", "energy")[trial % 2], rng.exponential(size=(1, 1, 16))
        game = qm.Game(gains, budget / 16 / snr, budget, budget * 10 ** rng.uniform(-3, 1), objective)
        ours, theirs = (qm.best_response(game, 0, np.zeros((1, 16)), backend)[None] for backend in (None, "modelled"))
        errors.append((abs(game.utility(theirs)[0] / game.utility(ours)[0] - 1), distance(theirs, ours)))
    utility, power = np.max(errors, axis=0)
    measured = f"utility {utility:.0e}, power {power:.0e}"
    return Row("CVXPY on 200 links, SNR -40 to +80 dB", measured, "1e-06, 1e-04", utility <= 1e-6 and power <= 1e-4)


def under_constraints(what, games):
    certified = violation = power = price = 0
    for game in games:
        ours = qm.solve(game)
        assert all(np.max(each) > 0 for each in ours.prices), "a constraint does not bind"
        results = {route: qm.solve(game, *route, strict=False) for route in CLOSED + MODELLED}
        certified += all(result.solved for result in results.values())
        violation = max(violation, *(results[route].certificate.violation for route in CLOSED))
        theirs = results["kkt", "modelled"]
        power = max(power, distance(theirs.power, ours.power))
        price = max(
            price, *(np.max(np.abs(a - b)) / np.max(a) for a, b in zip(ours.prices, theirs.prices, strict=True))
        )
    measured = f"all 8 routes certify {certified} of {len(games)}; violation {violation:.0e}; "
    measured += f"`kkt` powers {power:.0e}, prices {price:.0e}"
    return Row(
        what, measured, "all; 1e-08; 1e-05", certified == len(games) and violation <= 1e-8 and max(power, price) <= 1e-5
    )


def rows():
    yield single_links()
    yield against_solve("Cold `kkt`", paper_games(50), MODELLED[0], 1e-6)
    for method in ("spa", "ncp"):
        yield against_solve(f"Closed-form {method.upper()}", paper_games(200), (method, "closed_form"), 1e-7)
        yield against_solve(f"Modelled {method.upper()}", paper_games(20), (method, "modelled"), 1e-4)
    sets = (("mask",), ("minimum",), ("cap",), ("mask", "minimum", "cap"))
    for kinds in sets:
        games = [constrained(game, kinds, seed) for seed, game in enumerate(paper_games(50))]
        yield under_constraints(f"Binding: {', '.join(kinds)}", games)
    if real := real_games():
        yield under_constraints(
            "The same four on the real channels", [constrained(game, kinds) for game in real for kinds in sets]
        )
