"""A guess at a link's best response, by which its program is scaled."""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array

RESOLVED_SHARE = 1e-6  # A power below this share of its size is mostly the solver's error.


class PowerScale(NamedTuple):
    """Both fields are (subchannels,), in watts."""

    guess: Array  # the allocation at which a ratio is first priced, and about which a rate is expanded
    sizes: Array  # what each power is divided by

    @classmethod
    def even(cls, guess: Array, total: float | None = None) -> "PowerScale":
        """With one size for all powers. The sizes add up to ``total``, by default that of the ``guess``."""
        subchannels = len(guess)
        return cls(guess, sizes=np.full(subchannels, (total or guess.sum()) / subchannels))

    @classmethod
    def for_answer(cls, power: Array, solved_at: "PowerScale") -> "PowerScale":
        """An even scale of the answer ``power``, but no finer than the solve that gave it could resolve."""
        return cls.even(power, max(power.sum(), RESOLVED_SHARE * solved_at.total))

    @property
    def total(self) -> float:
        """The link's total power, in watts, were every power of the largest size."""
        return float(self.sizes.max()) * len(self.sizes)
