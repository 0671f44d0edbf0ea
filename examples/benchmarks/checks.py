"""Nothing wrong is marked right: models without a solution, and built-in games restated in CVXPY."""

from measure import Row
from restated import disagreements
from unsolvable import is_called_solved


def rows():
    wrong = sum(is_called_solved(seed) for seed in range(300))
    yield Row("Pyomo models without a solution, called optimal or solved", f"{wrong} of 300", "none", not wrong)
    for exponent in 10, 30:
        solved = sum(is_called_solved(seed, 2.0**-exponent) for seed in range(300))
        yield Row(f"Their twins with a solution, by a margin of 2^-{exponent}: solved", f"{solved} of 300", "", None)
    for count, links, subchannels in (300, 3, 4), (20, 16, 32):
        found = [disagreements(seed, links, subchannels) for seed in range(count)]
        for kind in "wrongly certified", "wrongly refused", "Nash gap off by more than 2":
            games = sum(any(each.startswith(kind) for each in game) for game in found)
            yield Row(f"Restated games of {links} x {subchannels}: {kind}", f"{games} of {count}", "none", not games)
