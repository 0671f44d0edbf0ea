"""The fixed-point iteration of Chiang et al. (2007) for the greatest ``sum(weight ln SINR)``.

A step takes K² operations, where one of Newton's takes K³. It converges only linearly, so it serves as a start.
"""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel
from qvimodels.compiler.simd import WIDTH, filled, load, store, sum_of


@kernel
def balance(cross: Array, weight: Array, max_power: Array, steps: int, x: Array) -> None:
    """Set each power, in place, to its weight over its interference price, or to its most.

    ``cross`` is (transmitters, receivers), with the self-interference on its diagonal. The others are (links,).
    """
    links = len(x)
    disturbance = np.empty(links)
    loss = np.empty(links)  # at each receiver, for each unit of interference
    for _ in range(steps):
        disturbance.fill(1.0)
        for i in range(links):
            for k in range(0, links, WIDTH):
                store(disturbance, k, load(disturbance, k, 0.0) + x[i] * load(cross[i], k, 0.0))
        for k in range(links):
            loss[k] = weight[k] / disturbance[k]
        for i in range(links):
            price = filled(0.0)
            for k in range(0, links, WIDTH):
                price = price + load(cross[i], k, 0.0) * load(loss, k, 0.0)
            x[i] = min(weight[i] / sum_of(price), max_power[i])
