"""One relation between two CVXPY expressions, and its values."""

from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.trees import Leaves, contains, value_of

NO_CONSTRAINT = -1  # the place of a rule that came with a utility, and so has no price to report


class Rule(NamedTuple):
    """``left <= right``, or ``left == right``, entry by entry."""

    place: int  # the index of its constraint in ``game.constraints``, or `NO_CONSTRAINT`
    left: Any
    right: Any
    equality: bool

    @property
    def from_constraint(self) -> bool:
        return self.place != NO_CONSTRAINT

    def involves(self, node: Any) -> bool:
        return contains(self.left, node) or contains(self.right, node)

    def excess(self, values: Leaves) -> Array:
        """``left - right``, in the rule's own units."""
        with np.errstate(invalid="ignore"):
            return value_of(self.left, values) - value_of(self.right, values)

    def largest_side(self, samples: list[Leaves]) -> Array:
        """The largest finite ``|left|`` or ``|right|`` over some values of the leaves, entry by entry."""
        sides = [np.abs(value_of(side, sample)) for sample in samples for side in (self.left, self.right)]
        return np.nan_to_num(np.broadcast_arrays(*sides), posinf=0.0).max(axis=0)
