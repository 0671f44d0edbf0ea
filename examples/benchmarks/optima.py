"""Cooperative optima: against published ones, and their time in NumPy loops."""

import numpy as np
from measure import DATA, Row, at_least, at_most, duration, numpy_loop_time, paper_games, timed, together

import qvimodels as qm


def numpy_wmmse(gains, steps):
    """As published, for (B, K, K) gains, a noise of 1 and a budget of 1, vectorised over the draws."""
    direct = np.sqrt(np.einsum("bkk->bk", gains))
    v = np.ones_like(direct)
    for _ in range(steps):
        u = direct * v / (1 + np.einsum("bki,bi->bk", gains, v * v))
        w = 1 / (1 - u * direct * v)
        v = np.minimum(w * u * direct / np.einsum("bki,bk->bi", gains, w * u * u), 1)
    return v * v


def published(loop):
    data = np.load(DATA / "gaussian_optima.npz")
    gains = data["gains"]

    def games(links, goal="sum_rate"):
        settings = (0.01, 1) if goal == "sum_rate" else (1, 1, 1 / links, "rate", (), 1, 1 / 15)
        return [qm.Game(each[:links, :links, None], *settings) for each in gains]

    for goal in "sum_rate", "efficiency":
        good = total = 0
        for links, values in zip(data[f"{goal}_links"], data[goal], strict=True):
            for game, value in zip(games(links, goal), values, strict=True):
                best = qm.optimize(game, goal, gap=1e-3)
                good, total = good + (value <= best.bound and best.value * 1.001 >= value and best.optimal), total + 1
        what = f"Published {goal.replace('_', ' ')}, 2 to {links} links: under our bound, and within 0.1% of our value"
        yield Row(what, f"{good} of {total}", "all", good == total)
    seconds = min(timed(lambda: [qm.optimize(game, gap=1e-3) for game in games(10)])[1] for _ in range(3)) / 50
    yield at_most("Sum rate, 10 links, `gap=1e-3`, in NumPy loops", seconds / loop, 2, duration(seconds))
    for links in 10, 20:
        stored = zip(games(links), data["sum_rate"][links - 2], strict=True)
        runs = [
            timed(lambda game=game, gap=0.01 / (value + 0.01): qm.optimize(game, gap=gap)) for game, value in stored
        ]
        assert all(best.bound - best.value <= 0.01 for best, _ in runs)
        if links == 10:
            ours, theirs = np.mean([best.boxes for best, _ in runs]), data["sum_rate_nodes"][8].mean()
            yield at_most("Its boxes at 0.01 bit, over theirs", ours / theirs, 0.1, f"{ours:,.0f}, {theirs:,.0f}")
    middle = np.median([seconds for _, seconds in runs])
    yield at_most("Sum rate, 20 links, 0.01 bit: the median, in NumPy loops", middle / loop, 1000, duration(middle))


def rows():
    qm.optimize(qm.scenarios.rayleigh(), gap=1e-3)
    loop = numpy_loop_time()
    if DATA.is_dir():
        yield from published(loop)
    cases = {"The paper's scenario": paper_games(100), "The same at SIR -10 dB": paper_games(10, sir_db=-10)}
    for scenario in qm.scenarios.small_cells, qm.scenarios.device_pairs:
        cases[f"`{scenario.__name__}()`"] = [scenario(seed=seed) for seed in range(10)]
        cases[f"`{scenario.__name__}(32, 16)`, `effort=0.1`"] = [scenario(32, 16, seed=seed) for seed in range(2)]
    for name, games in cases.items():
        effort = 0.1 if "effort" in name else 1
        gaps, seconds = timed(
            lambda games=games, effort=effort: [qm.optimize(game, effort=effort).gap for game in games]
        )
        good, mean = sum(gap <= 0.01 for gap in gaps), seconds / len(games)
        measured = f"1% proved on {good} of {len(games)}, worst {max(gaps):.1%}; "
        measured += f"{mean / loop:,.1f} NumPy loops ({duration(mean)})"
        aim = ("all, in 50", good == 100 and mean <= 50 * loop) if len(games) == 100 else ()
        yield Row(f"{name}: sum rate", measured, *aim)
    for links, mean in (10, 2.79), (20, 3.66), (30, 4.12):
        gains = np.random.default_rng(0).exponential(size=(3000, links, links, 1))
        ours = qm.optimize_batch(gains, method="wmmse").value.mean()
        yield Row(
            f"WMMSE's mean sum rate, {links} links", f"{ours:.3f}", f"{mean}, within 2%", abs(ours / mean - 1) < 0.02
        )
    gains = np.random.default_rng(0).exponential(size=(10_000, 10, 10, 1))
    ours, theirs = together(
        lambda: qm.optimize_batch(gains, method="wmmse", max_iterations=100), lambda: numpy_wmmse(gains[..., 0], 100), 3
    )
    yield at_least("WMMSE, 10,000 draws of 10 links, 100 steps: faster than NumPy", theirs / ours, 5, duration(ours))
