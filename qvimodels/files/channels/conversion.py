"""From the numbers in a file to power gains: a factor, a scale, and for received powers the power that was sent."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.received_power import POWER_SCALES, check_transmit_power, power_scale, require_gains
from qvimodels.files.channels.scales import SCALE_ADVICE, SCALES, decide_scale, parse_scale
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import Topic
from qvimodels.files.tables.wording.text import Place, quoted
from qvimodels.game import checked

_DECIBEL_SCALES = ("db", "loss_db", "dbm", "dbw")


class ScaleOptions(NamedTuple):
    """What the user said of the numbers. Each is None where nothing was said."""

    scale: str | None = None
    factor: float | None = None
    transmit_power: Array | None = None  # (links,), in watts on each subchannel

    @classmethod
    def parse(cls, scale: Any, factor: Any = None) -> "ScaleOptions":
        if factor is not None:
            factor = check.scalar("factor", quantity("factor", factor, "number"))
        return cls(parse_scale(scale), factor)


class Conversion(NamedTuple):
    """How a number x of a file becomes a linear power gain. With ``y = factor * x``:

    ==================  ==================================================
    scale               gain
    ==================  ==================================================
    power               ``y``
    amplitude           ``abs(y)**2``, also for any complex x
    db                  ``10**(y / 10)``
    loss_db             ``10**(-y / 10)``
    dbm, w, mw, ...     y in watts, over the transmitter's power in watts
    ==================  ==================================================
    """

    scale: str
    factor: float
    transmit_power: Array | None  # (links,), in watts on each subchannel; only for received powers

    @property
    def in_decibels(self) -> bool:
        return self.scale in _DECIBEL_SCALES

    def gains(self, what: str, values: NDArray[Any]) -> Array:
        """Gains of the shape of ``values``. Received powers need the axes (..., transmitters, subchannels)."""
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
                gains *= self._reference_watts() / self.transmit_power[:, None]
        return gains

    def _reference_watts(self) -> float:
        """The received power that a linear value of 1 stands for: 0.001 for dBm and mW alike."""
        level = 0 if self.in_decibels else 1
        return quantity("scale", f"{level} {POWER_SCALES[self.scale]}", "power")

    def describe(self, *, complex_values: bool) -> str:
        """What the numbers are taken to be, in words."""
        if self.transmit_power is not None:
            lowest = f"{self.transmit_power.min():.4g}"
            highest = f"{self.transmit_power.max():.4g}"
            sent = lowest if lowest == highest else f"{lowest} to {highest}"
            meaning = f"received powers in {POWER_SCALES[self.scale]} over a transmit power of {sent} W"
        elif complex_values:
            meaning = "complex responses"
        else:
            meaning = SCALES[self.scale]
        if self.factor != 1:
            meaning += f", each number multiplied by {self.factor:g}"
        return meaning


def decide_conversion(what: str, values: NDArray[Any], options: ScaleOptions, wording: Wording) -> Conversion:
    """The scale and the factor: each from the user's option, or else from the file's text, which must then be clear."""
    unclear = wording.unclear(Topic.UNIT)
    if unclear and options.scale is None:
        raise InputError(
            f"{what}: {unclear[0]} seems to name a unit, which was not understood. {SCALE_ADVICE} If it is a multiple "
            "of one of those, add --factor."
        )
    if options.transmit_power is not None:
        scale = power_scale(what, values, wording, options.scale)
        check_transmit_power(what, wording, options.transmit_power)
    else:
        if _may_be_received_powers(values, options):
            require_gains(what, wording, options.scale)
        scale = decide_scale(what, values, options.scale, wording)
    factor = _stated_factor(what, wording, scale) if options.factor is None else options.factor
    return Conversion(scale, factor, options.transmit_power)


def _may_be_received_powers(values: NDArray[Any], options: ScaleOptions) -> bool:
    return values.dtype.kind != "c" or options.scale in POWER_SCALES


def _stated_factor(what: str, wording: Wording, scale: str) -> float:
    """The one factor that the file's text puts on all its numbers, as ``gain (x1e-6)`` does; else 1."""
    advice = "Pass --factor with what each number must be multiplied by, such as 1e-6, or 1."
    if unclear := wording.unclear(Topic.FACTOR):
        raise InputError(f"{what}: {unclear[0]} seems to name a factor, which was not understood. {advice}")
    with_factor = [each for each in wording.statements if each.factors]
    if not with_factor:
        return 1.0
    factors = {factor for each in with_factor for factor in each.factors}
    # The real and the imaginary part each have a heading, and only one of them may have the factor.
    by_heading = {each.factors for each in wording.statements if each.place is Place.HEADING}
    if len(factors) > 1 or len(by_heading) > 1:
        raise InputError(f"{what} has no one factor for all its numbers, by {with_factor[-1]}. {advice}")
    if scale in _DECIBEL_SCALES:
        raise InputError(f"{what} is in decibels, and {with_factor[0]} puts a factor on them. {advice}")
    return factors.pop()


def warn_of_unknown_words(what: str, wording: Wording, assumed: dict[str, str]) -> None:
    """Warn of text that was overruled or not understood, if the reading rests on an assumption.

    ``assumed`` has each flag that would confirm one, with the assumption in words. The scale comes last.
    """
    overruled = wording.overruled()
    if overruled and any("scale" in flag for flag in assumed):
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


def to_power_gains(what: str, values: NDArray[Any], options: ScaleOptions, wording: Wording | None = None) -> Array:
    """Convert gains that are typed in, or lead to a protected receiver. Those come with no transmit power."""
    wording = wording or Wording()
    if _may_be_received_powers(values, options):
        require_gains(what, wording, options.scale, advice="Divide any powers by the transmit power")
    conversion = decide_conversion(what, values, options, wording)
    if options.scale is None:
        warn_of_unknown_words(what, wording, {f'scale = "{conversion.scale}"': SCALES[conversion.scale]})
    return conversion.gains(what, values)
