"""How often an equilibrium with minimum rates is found, where one is known to exist."""

import numpy as np
from measure import Row, duration, timed

import qvimodels as qm
from qvimodels.scenarios import device_pairs, rayleigh, small_cells


def found(what, games, share=1.0):
    results, seconds = timed(lambda: [qm.solve(game, strict=False) for game in games])
    good = sum(each.solved and qm.certify(each.game, each.power).ok for each in results)
    measured = f"{good:,} of {len(games):,}; mean {duration(seconds / len(games))}"
    return Row(what, measured, f"{share:.0%}", good >= share * len(games))


def planted(seed, factor):
    """Minimums that are the rates at higher circuit powers, if that point is then an equilibrium."""
    game = device_pairs(20, 4, 20, seed=seed)
    keener = qm.solve(game.replace(circuit_power=factor * game.circuit_power))
    game = game.replace(constraints=[qm.MinRate(keener.rate)])
    return game if qm.certify(game, keener.power).ok else None


def rows():
    qm.solve(rayleigh(sir_db=-15), "pivoting")
    for scenario in device_pairs, small_cells:
        free = [qm.solve(scenario(seed=seed)) for seed in range(200)]
        shares = 0.5, 0.9, 0.99, 1.0
        games = [each.game.replace(constraints=[qm.MinRate(share * each.rate)]) for each in free for share in shares]
        yield found(f"`{scenario.__name__}()`, minimums at 0.5, 0.9, 0.99 and 1 of the free rates, 200 seeds", games)
    for factor in 2, 10:
        games = [game for seed in range(100) if (game := planted(seed, factor))]
        yield found(f"Planted in `device_pairs(20, 4, 20)`, from {factor} times the circuit power", games, 0.9)
    for scenario in device_pairs, small_cells, rayleigh:
        games = []
        for seed in range(1000):
            free = qm.solve(scenario(seed=seed))
            wanted = free.rate.mean() * 10 ** np.random.default_rng(seed).uniform(-1, 1)
            games.append(free.game.replace(constraints=[qm.MinRate(wanted, best_effort=True)]))
        yield found(f"`{scenario.__name__}()`, best effort at 0.1 to 10 times the mean free rate", games)
