"""How often `solve` ends certified to 1e-9."""

from collections import Counter
from itertools import product

import numpy as np
from measure import Row, constrained, paper_games

import qvimodels as qm


def certified(what, games):
    results = [qm.solve(game, strict=False) for game in games]
    good = sum(result.solved and qm.certify(result.game, result.power, 1e-9).ok for result in results)
    stages = Counter(result.route[-1].split()[0].replace("best_response", "rounds") for result in results)
    routes = ", ".join(f"{name} {count}" for name, count in stages.most_common())
    return Row(what, f"{good:,} of {len(games):,} ({routes})", "all", good == len(games))


def spread_game(seed):
    gains = 10 ** np.random.default_rng(seed).uniform(-12, 0, (30, 30, 12))
    return qm.Game(gains, noise=1e-12, budget=1, circuit_power=0.1, objective=["energy", "rate"] * 15)


def tied_games():
    """Every gain is 1, and each subchannel has a cap at 0.3 of the load of uniform power."""
    for links, subchannels, noise in product((2, 3, 6, 10), (2, 5, 8), (1e-3, 0.1)):
        caps = qm.InterferenceCap(np.ones((links, subchannels)), 0.3 * links / subchannels, per_subchannel=True)
        objectives = (["energy", "rate"] * links)[:links]
        yield qm.Game(np.ones((links, links, subchannels)), noise, 1, 0.1, objectives, [caps])


def rows():
    for sir in (-30, -20, -15, -10, -5, 0, 10, 30):
        yield certified(f"The paper's scenario at SIR {sir} dB", paper_games(1000, sir_db=sir))
    for sir in (-10, 0, 10):
        games = [constrained(game, ("cap", "mask"), seed) for seed, game in enumerate(paper_games(100, sir_db=sir))]
        assert all(qm.solve(game, strict=False).prices[0] > 0 for game in games)
        yield certified(f"With masks and a binding cap, at SIR {sir} dB", games)
    yield certified("30 links x 12 subchannels, gains spread over 120 dB", [spread_game(seed) for seed in range(100)])
    yield certified("Equal gains, with a cap on each subchannel", list(tied_games()))
    yield certified(
        "SNR -80 to +120 dB, in steps of 10",
        [game for snr in range(-80, 121, 10) for game in paper_games(20, snr_db=snr)],
    )
