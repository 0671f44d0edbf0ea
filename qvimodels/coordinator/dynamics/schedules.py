"""Who updates in a round, from which measurement, and when all have come to rest."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.coordinator.options import BestResponseOptions


class Turn(NamedTuple):
    """One link's update."""

    link: int
    seen: Array  # the strategies of all links, as they were when it measured
    delay: int = 0  # how many rounds before this one that was


def schedule(options: BestResponseOptions, strategies: Array) -> Iterator[list[Turn]]:
    """Without end, the turns of each round.

    The caller changes ``strategies`` in place. In a sequential (Gauss-Seidel) round each link sees those changes at
    once. In a simultaneous (Jacobi) round all see the strategies before it. In an asynchronous one, a random set of
    links updates, each from the strategies of a random earlier round.
    """
    links = len(strategies)
    rng = np.random.default_rng(options.seed)
    history: deque[Array] = deque(maxlen=options.max_delay + 1)
    while True:
        history.appendleft(strategies if options.schedule == "sequential" else strategies.copy())
        if options.schedule == "asynchronous":
            active = rng.random(links) < options.activity
            delays = rng.integers(len(history), size=links)
            yield [Turn(k, history[delays[k]], int(delays[k])) for k in range(links) if active[k]]
        else:
            yield [Turn(k, history[0]) for k in range(links)]


class RecentChange:
    """How far the links have been from their best responses of late, which says whether the rounds are at rest.

    A response to a stale measurement can stand still by chance. So a link is at rest only if no link has moved since
    it last measured.
    """

    def __init__(self, options: BestResponseOptions, links: int) -> None:
        self._of_rounds: deque[float] = deque(maxlen=options.max_delay + 1)  # each one's largest distance, newest first
        self._since_measured = np.full(links, np.inf)

    @property
    def change(self) -> float:
        """The largest distance of a link from its best response, in any turn since the oldest measurement in use."""
        return float(self._since_measured.max())

    def note_round(self, turns: list[Turn], distances: list[float]) -> None:
        """``distances`` are those of the links from their best responses, one for each turn that was taken."""
        largest = max(distances, default=0.0)
        self._of_rounds.appendleft(largest)
        self._since_measured = np.maximum(self._since_measured, largest)
        for turn in turns[: len(distances)]:
            self._since_measured[turn.link] = max(islice(self._of_rounds, turn.delay + 1))


def slowdown(options: BestResponseOptions) -> float:
    """Roughly how many of these rounds do the work of one undamped sequential round."""
    waiting = 1.0
    if options.schedule == "asynchronous":
        # A move must reach the other links and their responses must come back. Each way takes a wake-up and a delay.
        waiting = 2 * (options.max_delay + 1) / options.activity
    return waiting / options.damping
