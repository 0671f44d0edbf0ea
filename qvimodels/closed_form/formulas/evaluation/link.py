"""The link whose best response is being found: what it measures, its limits, and memory to work in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.formulas.tape import Tape
from qvimodels.common.validation import Array

MOST_LINE_BOXES = 512  # waiting at once. Halving from the budget to the least double leaves fewer.
_MOST_BUDGET_BOXES = 256  # waiting at once, and a few more for each subchannel

# The result of one instruction, and its derivative in the section's variable: at a point, and over a box.
REGISTER = np.dtype(
    [(name, np.float64) for name in ("value", "slope", "low", "high", "slope_low", "slope_high")], align=True
)

_STATE = np.dtype(
    [
        ("index", np.int64),  # of the link
        ("budget", np.float64),  # watts
        ("min_rate", np.float64),  # nats
        ("least_power", np.float64),  # watts; where a formula is 0/0 in silence, it is evaluated here
        ("rises_up_to", np.float64),  # nats; up to here, a utility of the totals is proved not to fall with the rate
        ("keeps_ties", np.bool_),  # whether to stay where the utility is flat, rather than take the least power
        ("work", np.float64),  # the instructions run so far
        ("work_limit", np.float64),  # the count at which the present search settles for a looser bound
    ],
    align=True,
)

# What is kept from a link's last best response. Each is the guess at the next.
_MULTIPLIERS = np.dtype(
    [
        ("level", np.float64),  # watts; of the closed form's waterfilling
        ("rate_slope", np.float64),  # nats for each watt; of the waterfilling under a rate formula
        ("watt", np.float64),  # utility for each watt, from the budget
        ("nat", np.float64),  # utility for each nat, from the minimum rate
    ]
)


class LinkMemory(NamedTuple):
    """Working memory. Each is (N,) watts, and belongs to one function."""

    waterfilling: Array
    over_budget: Array
    within_budget: Array
    short_of_rate: Array
    enough_rate: Array
    seed: Array
    step: Array
    pivoted: Array
    peaks: Array
    trial: Array
    probe: Array
    relaxed: Array
    best: Array


class ActiveLink(NamedTuple):
    """It serves one link after another, and belongs to one thread. `interpreter.take_up` sets it to a link."""

    tape: Tape
    registers: NDArray[Any]  # of REGISTER, one for each instruction
    state: NDArray[Any]  # one record of _STATE, in an array so that kernels can change it
    multipliers: NDArray[Any]  # (K,) of _MULTIPLIERS
    floor: Array  # (N,) watts
    phi: Array  # its row of `GameData.phi`
    mask: Array  # (N,) watts
    low: Array  # (N,) watts: 0, but for a minimum rate on the only subchannel
    high: Array  # (N,) watts: the mask, cut to the budget
    watt_price: Array  # (N,) utility for each watt, from the caps
    line_boxes: Array  # (MOST_LINE_BOXES, 4): the boxes that wait in a search along a line, or in a plane
    budget_boxes: Array  # (boxes, 2, N): the same for all the subchannels
    memory: LinkMemory


def new_active_link(tape: Tape, data: GameData) -> ActiveLink:
    links, subchannels = data.noise.shape
    floor, mask, low, high, watt_price = np.zeros((5, subchannels))
    return ActiveLink(
        tape=tape,
        registers=np.zeros(len(tape.instructions), REGISTER),
        state=np.zeros(1, _STATE),
        multipliers=np.zeros(links, _MULTIPLIERS),
        floor=floor,
        phi=np.zeros(data.phi.shape[1]),
        mask=mask,
        low=low,
        high=high,
        watt_price=watt_price,
        line_boxes=np.empty((MOST_LINE_BOXES, 4)),
        budget_boxes=np.empty((_MOST_BUDGET_BOXES + min(subchannels, _MOST_BUDGET_BOXES), 2, subchannels)),
        memory=LinkMemory(*np.zeros((len(LinkMemory._fields), subchannels))),
    )
