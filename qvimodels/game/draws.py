"""Many channel draws of one game, as `solve_batch` and `optimize_batch` take them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.game import checked
from qvimodels.game.game import Game

_MAY_DIFFER_BY_DRAW = ("noise", "self_interference")


class Draws:
    """The (B, K, K, N) ``gains`` and the other ``arguments`` of `Game`, of which two may be (B, K, N).

    What differs by draw is not copied, and its values are checked draw by draw, as each is solved.

    Attributes
    ----------
    gains : (B, K, K, N)
    by_draw : dict
        The noise and the self-interference, each if it was given for each draw.
    shared : Game
        All that the draws have in common. Its gains, and whatever is in ``by_draw``, are ones that mean nothing.
    """

    def __init__(self, gains: ArrayLike, **arguments: Any) -> None:
        self.gains = checked.draws(gains)
        count, links, _, subchannels = self.gains.shape
        self.by_draw: dict[str, NDArray[Any]] = {}
        for name in _MAY_DIFFER_BY_DRAW:
            values = check.numeric(name, arguments[name])
            check.require_shape(name, values, (), (links,), (links, subchannels), (count, links, subchannels))
            if values.ndim == 3:
                self.by_draw[name] = values
                arguments[name] = 1.0
        self.shared = Game(check.frozen(np.ones(self.gains.shape[1:])), **arguments)

    def __len__(self) -> int:
        return len(self.gains)

    def game(self, draw: int) -> Game:
        """That draw's game. Raises `InputError` if its values are invalid."""
        own = {name: values[draw] for name, values in self.by_draw.items()}
        return self.shared.replace(gains=self.gains[draw], **own)

    def power_gains(self, part: slice) -> Array:
        """The gains of these draws as the kernels take them: unchecked, read-only, and copied only if they must be."""
        gains = self.gains[part]
        if gains.dtype != np.float64 or not gains.flags.c_contiguous:
            gains = checked.squared_magnitude(gains)
        return check.frozen(gains)

    def values(self, name: str, part: slice) -> Array:
        """The noise or the self-interference of these draws, unchecked: (draws, K, N), or (1, K, N) if it is shared."""
        if name in self.by_draw:
            return np.array(self.by_draw[name][part], dtype=np.float64, order="C")
        return np.array(getattr(self.shared, name)[None])
