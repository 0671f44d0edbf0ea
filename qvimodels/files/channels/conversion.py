"""From the numbers in a file to power gains: a factor, a scale, and for received powers the power that was sent."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.received_power import POWER_SCALES, check_transmit_power, power_scale, require_gains
from qvimodels.files.channels.scales import CHOICES, SCALES, decide_scale, parse_scale
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import Topic
from qvimodels.files.tables.wording.text import Place, quoted
from qvimodels.game import checked

_IN_DECIBELS = ("db", "loss_db", "dbm", "dbw")


class ScaleOptions(NamedTuple):
    """What the user said of the numbers."""

    scale: str | None = None
    factor: float | None = None
    transmit_power: Array | None = None  # (links,), in watts on each subchannel

    @classmethod
    def typed(cls, scale: Any, factor: Any) -> "Given":
        number = None if factor is None else check.scalar("factor", quantity("factor", factor, "number"))
        return cls(parse_scale(scale), number)


class Conversion(NamedTuple):
    scale: str
    factor: float
    transmit_power: Array | None

    @property
    def in_decibels(self) -> bool:
        return self.scale in _IN_DECIBELS

    def gains(self, what: str, values: NDArray[Any]) -> Array:
        """Of the shape of ``values``. Received powers have the axes (..., receivers, transmitters, subchannels)."""
        if values.dtype.kind == "c":
            return checked.squared_magnitude(values) * self.factor**2
        gains = checked.squared_magnitude(check.numeric(what, values))  # Real values are only copied.
        with np.errstate(over="ignore"):
            gains *= self.factor
            if self.in_decibels:
                gains /= -10 if self.scale == "loss_db" else 10
                np.power(10.0, gains, out=gains)
            elif self.scale == "amplitude":
                np.square(gains, out=gains)
            if self.transmit_power is not None:
                reference = f"{0 if self.in_decibels else 1} {POWER_SCALES[self.scale]}"
                gains *= quantity("scale", reference, "power") / self.transmit_power[:, None]
        return gains

    def describe(self, *, complex_values: bool) -> str:
        if self.transmit_power is not None:
            sent = " to ".join(dict.fromkeys(f"{each(self.transmit_power):.4g}" for each in (np.min, np.max)))
            held = f"received powers in {POWER_SCALES[self.scale]} over a transmit power of {sent} W"
        else:
            held = "complex responses" if complex_values else SCALES[self.scale]
        return held if self.factor == 1 else f"{held}, each number multiplied by {self.factor:g}"


def decide_conversion(what: str, values: NDArray[Any], given: ScaleOptions, wording: Wording) -> Conversion:
    """A flag settles what it is about. Text on anything else must have been understood."""
    if given.scale is None and (unclear := wording.unclear(Topic.UNIT)):
        raise InputError(
            f"{what}: {unclear[0]} seems to name a unit, which was not understood. {CHOICES} If it is a multiple of "
            "one of those, add --factor."
        )
    if given.transmit_power is not None:
        scale = power_scale(what, values, wording, given.scale)
        check_transmit_power(what, wording, given.transmit_power)
    else:
        if values.dtype.kind != "c" or given.scale in POWER_SCALES:
            require_gains(what, wording, given.scale)
        scale = decide_scale(what, values, given.scale, wording)
    factor = _stated_factor(what, wording, scale) if given.factor is None else given.factor
    return Conversion(scale, factor, given.transmit_power)


def _stated_factor(what: str, wording: Wording, scale: str) -> float:
    advice = "Pass --factor with what each number must be multiplied by, such as 1e-6, or 1."
    if unclear := wording.unclear(Topic.FACTOR):
        raise InputError(f"{what}: {unclear[0]} seems to name a factor, which was not understood. {advice}")
    stating = [each for each in wording.statements if each.factors]
    if not stating:
        return 1.0
    factors = {factor for each in stating for factor in each.factors}
    headings = {each.factors for each in wording.statements if each.place is Place.HEADING}
    if len(factors) > 1 or len(headings) > 1:  # The real and the imaginary part each have a heading.
        raise InputError(f"{what} has no one factor for all its numbers, by {stating[-1]}. {advice}")
    if scale in _IN_DECIBELS:
        raise InputError(f"{what} is in decibels, and {stating[0]} puts a factor on them. {advice}")
    return factors.pop()


def warn_of_unknown_words(what: str, wording: Wording, assumed: dict[str, str]) -> None:
    """``assumed`` has each flag that the user left out, with what was taken in its place."""
    if (overruled := wording.overruled()) and any("scale" in flag for flag in assumed):
        warnings.warn(
            f"{what}: {overruled[0]} is at odds with the heading, which is followed. Confirm that with "
            f"{list(assumed)[-1]}. For received powers, pass their --scale and --transmit-power.",
            stacklevel=2,
        )
    statements = wording.not_understood()
    if not statements or not assumed:
        return
    more = f", nor those of {len(statements) - 1} more" if len(statements) > 1 else ""
    warnings.warn(
        f"{what}: the words {quoted(', '.join(statements[0].unknown))} of {statements[0]} were not understood{more}. "
        f"It is read with {' and '.join(assumed.values())}. Confirm that with {' '.join(assumed)}.",
        stacklevel=2,
    )


def to_power_gains(what: str, values: NDArray[Any], given: ScaleOptions, wording: Wording | None = None) -> Array:
    """For gains other than those of a channel file, which come with no transmit power."""
    wording = wording or Wording()
    if values.dtype.kind != "c" or given.scale in POWER_SCALES:
        require_gains(what, wording, given.scale, "Divide any powers by the transmit power")
    conversion = decide_conversion(what, values, given, wording)
    if given.scale is None:
        warn_of_unknown_words(what, wording, {f'scale = "{conversion.scale}"': SCALES[conversion.scale]})
    return conversion.gains(what, values)
