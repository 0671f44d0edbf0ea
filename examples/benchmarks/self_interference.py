"""Self-interference: the closed form against CVXPY, how often networks are solved, and what a round costs."""

import numpy as np
from measure import Row, at_most, distance, duration, numpy_loop_time, together
from networks import solved

import qvimodels as qm
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.fast_path import INNER_TOLERANCE
from qvimodels.closed_form.iteration import RoundSettings, new_progress, run_rounds
from qvimodels.scenarios import cell_free, device_pairs, rayleigh, small_cells

SHARES = 1e-3, 0.03


def single_link(seed):
    """SNRs from -40 to +80 dB, and shares from 1e-6 to 10. The four objectives take turns."""
    rng = np.random.default_rng(seed)
    budget = 10 ** rng.uniform(-6, 3)
    gains = 10 ** rng.uniform(-4, 8) / budget * rng.exponential(size=(1, 1, 16))
    game = qm.Game(gains, 1.0, budget, budget * 10 ** rng.uniform(-2, 1), self_interference=10 ** rng.uniform(-6, 1))
    modest = 0.1 * game.uniform_power()
    if seed % 4 == 2:
        return game.replace(objective="power", constraints=[qm.MinRate(game.rate(modest))])
    if seed % 4 == 3:
        return game.replace(objective=qm.PricedRate(-qm.paper.F(game, modest).min()))
    return game.replace(objective=("rate", "energy")[seed % 4])


def agreement_rows():
    games = [single_link(seed) for seed in range(200)]
    lost = []
    for game in games:
        start = game.uniform_power()
        ours, theirs = (game.utility([qm.best_response(game, 0, start, each)]) for each in ("closed_form", "modelled"))
        lost.append(abs(theirs / ours - 1).item())
    yield Row("The closed form against CVXPY, 200 links", f"{max(lost):.0e} in utility", "1e-6", max(lost) <= 1e-6)

    shannon = [qm.solve(small_cells(1, 16, seed % 2, seed=seed)) for seed in range(20)]
    apart = [
        max(distance(qm.solve(eq.game.replace(self_interference=share)).power, eq.power) for eq in shannon)
        for share in (1e-12, 1e-16, 1e-20)
    ]
    measured = ", ".join(f"{each:.0e}" for each in apart)
    yield Row("From Shannon's answer, at shares of 1e-12, 1e-16 and 1e-20", measured, "towards 0", apart[-1] <= 1e-12)


def network_row(what, games, share_wanted, loop):
    results, exact, times = solved(games)
    worst_gap = max(each.certificate.nash_gap for each in results)
    measured = (
        f"{exact} of {len(games)}; worst gap {worst_gap:.0e}; median {duration(np.median(times))}; "
        f"worst {times.max() / loop:,.1f} loops"
    )
    return Row(what, measured, f"{share_wanted:.0%}; 0.02", exact >= share_wanted * len(games) and worst_gap <= 0.02)


def network_rows():
    loop = numpy_loop_time()
    qm.solve(small_cells(50, 16, self_interference=0.03))
    for links, seeds, share_wanted in (8, 100, 0.99), (20, 20, 0.95), (50, 20, 0.8), (100, 10, 0.0):
        for scenario in small_cells, device_pairs:
            for share in SHARES:
                games = [scenario(links, 16, seed=seed, self_interference=share) for seed in range(seeds)]
                yield network_row(f"`{scenario.__name__}({links}, 16)`, share {share:g}", games, share_wanted, loop)
    for energy_links in 20, 40:
        games = [cell_free(40, seed=seed, energy_links=energy_links) for seed in range(100)]
        yield network_row(f"`cell_free(40)`, {energy_links} energy links", games, 0.99, loop)


class Rounds:
    """Ten compiled rounds on each game from uniform power, or fewer if they settle. No certificate is counted."""

    def __init__(self, games):
        self.starts = [(game_data(game), game.uniform_power()) for game in games]
        self.count = 0

    def __call__(self):
        settings = RoundSettings(0.0, patience=10, damping=1.0, simultaneous=False, inner_tolerance=INNER_TOLERANCE)
        self.count = 0
        for data, start in self.starts:
            progress = new_progress(len(start))
            run_rounds(data, start.copy(), None, progress, 10, settings)
            self.count += progress.rounds


def round_rows():
    for scenario in rayleigh, small_cells, device_pairs:
        for subchannels in 16, 256:
            games = [scenario(8, subchannels, seed=seed) for seed in range(20)]
            plain = Rounds(games)
            impaired = Rounds(game.replace(self_interference=0.03) for game in games)
            ours, theirs = together(impaired, plain) / (impaired.count, plain.count)
            yield at_most(f"A round on `{scenario.__name__}(8, {subchannels})`", ours / theirs, 4, duration(ours))


def rows():
    yield from agreement_rows()
    yield from network_rows()
    yield from round_rows()
