"""The class of an objective or a constraint, from the word that files call it by."""

from collections.abc import Mapping
from typing import Any

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.constraints.custom import Custom
from qvimodels.game.constraints.interference_cap import InterferenceCap
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.constraints.shared_budget import SharedBudget
from qvimodels.game.constraints.spectral_mask import SpectralMask
from qvimodels.game.objectives.priced_rate import PricedRate
from qvimodels.game.objectives.utility import Utility
from qvimodels.game.parts.base import Part

# `Part.kinds` knows a class only once it has been imported, so the built-in ones are imported here.
BUILT_IN = MinRate, SpectralMask, InterferenceCap, SharedBudget, PricedRate, Utility, Custom
WRITTEN_AS_TEXT = Utility, Custom  # with the fields `formula` and `parameters`, unless they hold a function


def part_type(where: str, entry: Any, family: type[Part] = Constraint) -> Any:
    """The subclass of ``family`` that a table's ``type`` names, in any letter case and with any punctuation."""
    kinds = family.kinds()
    if not isinstance(entry, Mapping) or "type" not in entry:
        # This raises, and names a misspelt key if there is one.
        any_field = [key for each in kinds.values() for key in each.fields()]
        require_keys(where, entry, dict.fromkeys(["type", *any_field]), required=("type",))
    by_name = {}
    for each in kinds.values():
        for name in each.kind, vars(each).get("short_name"):
            if name:
                by_name[_letters_and_digits(name)] = each
    wanted = _letters_and_digits(entry["type"])
    if wanted not in by_name:
        error = unknown(f"type of {where}:", entry["type"], kinds)
        raise InputError(f"{error} If the type is your own, import its class first.")
    return by_name[wanted]


def _letters_and_digits(word: Any) -> str:
    return "".join(filter(str.isalnum, str(word).lower()))
