"""The links' utilities as plain arrays: a list of scalar operations, in sections that can be run alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# What does not depend on the link's own power. ``first`` is a subchannel, and ``second`` another link.
NUMBER = 0
FLOOR = 1  # watts; on a dead subchannel, very large but finite
GAIN = 2  # one over the floor; 0 on a dead subchannel
PHI = 3
OTHER = 4  # watts
# What a section is a function of.
VARIABLE = 5  # watts: the power on one subchannel, or their total
RATE = 6  # nats, over all the subchannels
# Operations on the results ``x`` and ``y`` of the instructions ``first`` and ``second``.
ADD = 7
SCALE = 8  # x * y, where y does not depend on the link's own power
MULTIPLY = 9
DIVIDE = 10
MAXIMUM = 11
SATURATE = 12  # x / (1 + y * x): the SINR, from the SNR and phi
SAME = 13  # x; it hides the inside of a rate model from `forms`
EXP = 14
EXPM1 = 15
LOG = 16
LOG1P = 17
POWER = 18  # x ** number, for x >= 0
WHOLE_POWER = 19  # x ** number, for a whole number from 2 and any x

INSTRUCTION = np.dtype([("operation", np.int64), ("first", np.int64), ("second", np.int64), ("number", np.float64)])

SECTION = np.dtype(
    [
        ("start", np.int64),
        ("utility_end", np.int64),  # The instructions up to here give the numerator and the denominator,
        ("end", np.int64),  # and the rest the rate.
        ("numerator", np.int64),  # Each of these three is the instruction that holds it.
        ("denominator", np.int64),
        ("rate", np.int64),
    ]
)
# A link has a section for each subchannel, and then these two.
OF_TOTALS = -2  # By total: its numerator is the whole utility, and its denominator only scales the prices.
FIXED = -1  # All that the own power does not change. Its rate is the constant that was taken out of the utility.

LINK_FORM = np.dtype(
    [
        ("by_total", np.bool_),  # or else by subchannel
        ("is_ratio", np.bool_),
        ("is_concave", np.bool_),  # or a concave function over a convex one, so that every local peak is the highest
    ]
)


class Tape(NamedTuple):
    """The utilities of a game's K links on N subchannels. Links with the same formula share their instructions."""

    instructions: NDArray[Any]  # of INSTRUCTION
    sections: NDArray[Any]  # (K, N + 2) of SECTION
    forms: NDArray[Any]  # (K,) of LINK_FORM
    has_rate_formula: bool  # If not, waterfilling has its closed form.
    has_caps: bool  # If so, a watt has a price on each subchannel.
