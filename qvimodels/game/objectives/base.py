"""What every objective is."""

from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple

from qvimodels.common.validation import Array
from qvimodels.game.parts.base import IMMUTABLE, Part


class Terms(NamedTuple):
    """An objective for which there is a compiled closed form.

    The form ``"rate"`` is ``rate - price @ power``, ``"energy"`` is that over the consumed power, and ``"power"`` is
    ``-sum(power)``.
    """

    form: Literal["rate", "energy", "power"]
    price: Array | float = 0.0  # bit/s for each watt

    def value(self, rate: Any, power: Array, consumed: Any) -> Any:
        """The utility of one link, whose ``power`` is (N,). All three may have an axis of draws in front."""
        if self.form == "power":
            return -power.sum(axis=-1)
        gain = rate - (self.price * power).sum(axis=-1)
        return gain / consumed if self.form == "energy" else gain


class Objective(Part):
    """Subclass this and write `utility`, and `per` for a ratio. CVXPY, ``"kkt"``, `certify` and `verify` then work.

    Attributes
    ----------
    reply
        Optional: the best response in closed form, ``reply(game, link, power)``, which returns (N,) watts.
    """

    reply: Callable[[Any, int, Array], Any] | None = None

    def check_fits(self, game: Any, link: int) -> None:
        """Raise `InputError` if that link of ``game`` cannot have this objective."""

    def utility(self, link: Any) -> Any:
        """A CVXPY expression to maximise: concave, or of a form that is compiled. ``link`` is as for `Custom`.

        Where the expression has variables of its own, return it with their constraints: ``expression, [constraints]``.
        """
        raise NotImplementedError("an Objective must define utility(self, link)")

    def per(self, link: Any) -> Any:
        """A positive CVXPY expression that divides the utility, or None."""
        return None

    def value(self, rate: float, power: Array, consumed: float) -> float | None:
        """Optional: the same in numbers, from the link's rate, its powers and the power that it consumes."""
        return None

    def terms(self) -> Terms | None:
        """Optional: the same as `Terms`, for which there are compiled closed forms."""
        return None

    def shared_key(self) -> Hashable | None:
        """Equal for objectives that are the same formula on every link, which is then read once. None if unknown."""
        return self if type(self) in IMMUTABLE else None

    def is_text(self) -> bool:
        """Whether all that it maximises was written as text."""
        return False

    def argument(self) -> Any:
        """What stands for it in ``game.objective``."""
        return self

    def __str__(self) -> str:
        return vars(type(self)).get("kind") or type(self).__name__


class NamedObjective(Objective):
    """An objective without parameters, which is given by its name. A subclass has no such name."""

    def argument(self) -> Any:
        return self.kind if type(self) in IMMUTABLE else self
