"""Games of formulas whose answers are known without the package's search."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import qvimodels as qm

PACKETS = "8000 * sum((1 - exp(-sinr / 2)) ** 80) / sum(power) - price * sum(power)"
CARRIERS = "sum((1 - exp(-sinr)) ** 100) / sum(power)"
DISTANCES = np.array([310.0, 460, 570, 660, 740, 810, 880, 940, 1000])


def nine_users(price):
    """After Saraydar, Mandayam and Goodman (2002)."""
    gains = 0.097 / DISTANCES**4 * (1 + 99 * np.eye(9))
    return qm.Game(gains[:, :, None], noise=5e-15, budget=2, objective=qm.Utility(PACKETS, parameters={"price": price}))


def nine_users_by_scipy(price, tol=1e-7):
    """Rounds of Brent's bounded search, as a researcher would write them. Its own accuracy is about 1e-8."""
    gains = 0.097 / DISTANCES**4
    power = np.full(9, 2.0)
    while True:
        before = power.copy()
        for k in range(9):
            floor = (5e-15 + gains @ power - gains[k] * power[k]) / (100 * gains[k])

            def loss(p, floor=floor):
                return price * p - 8000 * (1 - np.exp(-p / floor / 2)) ** 80 / p

            most = min(2.0, 30 * floor)
            power[k] = minimize_scalar(loss, bounds=(0, most), method="bounded", options={"xatol": 1e-9 * most}).x
        if np.abs(power / before - 1).max() <= tol:
            return power


def carriers(count, spreading_gain, seed):
    """Meshkati, Chiang, Poor and Schwartz (2006): two users of one receiver, with a budget that does not bind."""
    fading = np.random.default_rng([seed, count, spreading_gain]).exponential(size=(2, count))
    gains = fading * (1 + (spreading_gain - 1) * np.eye(2))[:, :, None] / spreading_gain
    return qm.Game(gains, noise=5e-16, budget=1.0, objective=qm.Utility(CARRIERS))


def carrier_equilibria(game):
    """All of them: each user is on its best carrier, at the SINR where ``s f'(s) = f(s)``."""
    target = brentq(lambda s: 100 * s - np.expm1(s), 1, 20, xtol=1e-14)
    found = []
    for chosen in itertools.product(range(game.subchannels), repeat=2):
        direct = game.direct_gains[[0, 1], chosen]
        cross = (chosen[0] == chosen[1]) * game.gains[:, :, chosen[0]] * (1 - np.eye(2))
        power = np.zeros(game.noise.shape)
        power[[0, 1], chosen] = np.linalg.solve(np.diag(direct / target) - cross, game.noise[[0, 1], chosen])
        if power.min() >= 0 and tuple(game.floor(power).argmin(axis=1)) == chosen:
            found.append(power)
    return found


class Peaks(NamedTuple):
    """One link with a generated formula, and the same formula in NumPy, of powers (..., N)."""

    game: qm.Game
    utility: object
    landmarks: np.ndarray  # powers near which a grid must be finer


def peaks(seed):
    """Bumps of widths down to 1e-5, steps and a price; on one subchannel, by total, or as a sum or a ratio on two."""
    rng = np.random.default_rng(seed)
    shape = ("one", "one", "total", "sum", "ratio")[seed % 5]
    budget = 10 ** rng.uniform(-9, 3)
    floor = budget * 10 ** rng.uniform(-3, 0, 1 if shape == "one" else 2)
    count = rng.integers(2, 6)
    centres = 10 ** rng.uniform(-2.5, 0, count)
    widths = centres * 10 ** rng.uniform(-5, -0.5, count)
    heights = rng.uniform(0.5, 1.0, count)
    x = f"({'sum(power)' if shape == 'total' else 'power'} / {budget!r})"
    bumps = []
    for centre, width, height in zip(centres.tolist(), widths.tolist(), heights.tolist(), strict=True):
        offset = f"(({x} - {centre!r}) / {width!r})"
        kinds = (f"exp(-{offset} ** 2)", f"(1 + {offset} ** 2) ** -1", f"pos(1 - abs({offset}))")
        bumps.append(f"{height!r} * {kinds[rng.integers(3)]}")
    hills = " + ".join(bumps)
    step = f"{rng.uniform(0, 1):.3f} * (1 - exp(-sinr)) ** {rng.integers(2, 100)}"
    cost = f"{rng.uniform(0, 1):.3f} * {x}"
    text = {
        "one": f"sum({hills} + {step} - {cost})",
        "total": f"{rng.uniform(0.05, 0.5):.3f} * sqrt(rate) + {hills} - {cost}",
        "sum": f"sum({hills} + {step} - {cost})",
        "ratio": f"sum({hills} + {step}) / ({rng.uniform(0.01, 1):.3f} + sum({x}))",
    }[shape]

    def utility(power):
        names = {
            "power": power,
            "sinr": power / floor,
            "rate": np.log2(1 + power / floor).sum(axis=-1, keepdims=True),
            "sum": lambda terms: terms.sum(axis=-1, keepdims=True),
            "pos": lambda terms: np.maximum(terms, 0),
            "exp": np.exp,
            "sqrt": np.sqrt,
        }
        return eval(text, names)[..., 0]  # The text was written just above.

    landmarks = (centres[:, None] + widths[:, None] * np.linspace(-2, 2, 41)).ravel()
    game = qm.Game(1 / floor[None, None], budget=budget, objective=qm.Utility(text))
    return Peaks(game, utility, budget * landmarks[(landmarks > 0) & (landmarks < 1)])


def best_on_grid(case):
    """The highest utility on a fine grid, which on two subchannels also holds many splits of each total."""
    budget = case.game.budget[0]
    many = 200_000 if case.game.subchannels == 1 else 250
    line = np.r_[0, budget * np.geomspace(1e-6, 1, many), budget * np.linspace(0, 1, many), case.landmarks]
    if case.game.subchannels == 1:
        return case.utility(line[:, None]).max()
    first, second = np.meshgrid(line, line)
    square = np.stack([first, second], axis=-1)[first + second <= budget]
    totals = np.stack([first, second - first], axis=-1)[first <= second]
    return max(case.utility(points).max() for points in (square, totals, totals[:, ::-1]))


def gain_on_grid(case, power):
    """What the best point of the grid gains over ``power``, beyond rounding, on the scale of the Nash gap."""
    best = best_on_grid(case)
    own = case.utility(power)
    silence = case.utility(0 * power)
    gain = best - own - 1e-14 * abs(best)
    return gain / max(abs(best - silence), abs(own - silence), gain) if gain > 0 else 0.0


def restated(game):
    """The same game, with each built-in objective as a formula."""
    formulas = {"rate": "rate", "energy": "rate / consumed_power", "power": "-sum(power)"}
    objectives = []
    for objective in game.objectives:
        if isinstance(objective, qm.PricedRate):
            objectives.append(qm.Utility("rate - sum(price * power)", parameters={"price": objective.price}))
        else:
            objectives.append(qm.Utility(formulas[str(objective)]))
    return game.replace(objective=objectives)


def over_120_db(seed):
    """A built-in game whose SNR and unit of power each span 120 dB; with prices, and in turn with self-interference."""
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-9, 3)
    game = qm.scenarios.rayleigh(4, int(rng.choice([1, 4, 16])), snr_db=rng.uniform(-50, 70), sir_db=15, seed=seed)
    game = game.replace(
        noise=unit * game.noise,
        budget=unit * game.budget,
        circuit_power=unit * game.circuit_power,
        bandwidth=10 ** rng.uniform(0, 8),
        self_interference=seed % 2 * 10 ** rng.uniform(-4, -1),
    )
    marginal = qm.solve(game).rate / game.budget
    by_subchannel = marginal[3] * rng.uniform(0.2, 2, game.subchannels)
    return game.replace(objective=["rate", "energy", qm.PricedRate(0.7 * marginal[2]), qm.PricedRate(by_subchannel)])
