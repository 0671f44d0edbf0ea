"""Against NashOpt, a general solver of Nash problems, with the settings that serve it best here."""

import numpy as np
from measure import Row, at_least, distance, duration, paper_games, together

import qvimodels as qm


def nashopt_problem(game):
    import jax.numpy as jnp
    from nashopt import GNEP

    links, subchannels = game.noise.shape
    cross = game.gains * (1 - np.eye(links))[:, :, None]

    def cost(k):
        def of(x):
            power = x.reshape(links, subchannels)
            rate = jnp.log1p(game.direct_gains[k] * power[k] / (game.noise[k] + (cross[k] * power).sum(axis=0))).sum()
            return -rate / (game.circuit_power[k] + power[k].sum()) if game.is_energy[k] else -rate

        return of

    return GNEP(
        [subchannels] * links,
        [cost(k) for k in range(links)],
        g=lambda x: x.reshape(links, subchannels).sum(axis=1) - game.budget,
        ng=links,
        lb=np.zeros(links * subchannels),
        ub=np.repeat(game.budget, subchannels),
        variational=True,
    )


def rows():
    try:
        import nashopt  # noqa: F401
    except ImportError:
        yield Row("Against NashOpt", 'skipped: install it with pip install -e ".[peer]"')
        return
    ratios, apart = [], []
    for game in paper_games(3):
        problem, start, answers = nashopt_problem(game), game.uniform_power().ravel(), []

        def theirs(problem=problem, start=start, answers=answers):
            options = {"max_iter": 100_000, "tol": 1e-10}
            answers.append(problem.solve(x0=start, solver="golden_ratio", verbose=0, solver_opts=options).x)

        slow, fast = together(theirs, lambda game=game: [qm.solve(game) for _ in range(100)], 3) / [1, 100]
        ratios.append((slow / fast, slow))
        apart.append(distance(np.reshape(answers[-1], game.noise.shape), qm.solve(game).power))
    ratio, slow = min(ratios)
    yield at_least("`solve` against NashOpt, least of 3 draws", ratio, 10_000, duration(slow))
    yield Row("Their equilibria differ by", f"{max(apart):.0e}", "the same", max(apart) <= 1e-6)
