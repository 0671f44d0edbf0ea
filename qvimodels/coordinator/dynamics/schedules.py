"""Who updates in a round, and from which measurement."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.coordinator.options import BestResponseOptions


class Turn(NamedTuple):
    """One link's update."""

    link: int
    seen: Array  # the strategies of all links, as they were when it measured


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
            yield [Turn(k, history[delays[k]]) for k in range(links) if active[k]]
        else:
            yield [Turn(k, history[0]) for k in range(links)]


def slowdown(options: BestResponseOptions) -> float:
    """Roughly how many of these rounds do the work of one undamped sequential round."""
    waiting = 1.0
    if options.schedule == "asynchronous":
        waiting = 2 * (options.max_delay + 1) / options.activity
    return waiting / options.damping
