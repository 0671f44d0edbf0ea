"""One title, heading or corner cell, read word by word."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from qvimodels.files.tables.wording import asides, factors, roles, units
from qvimodels.files.tables.wording.text import FRAME_CELLS, FREE_TEXT, NAMES, Place, Text, quoted
from qvimodels.files.tables.wording.units import Term
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, PROSE, SYMBOLS, VALUE_WORDS

_KNOWN = LINK_WORDS | VALUE_WORDS | PROSE
# The words that a title may have beside a factor, if that is to be the factor of the table's numbers.
_BESIDE_A_FACTOR = VALUE_WORDS | {"all", "the", "are", "is", "given", "unit", "units"} | roles.ROLES.keys()


class Topic(Enum):
    """What a text may speak of without being understood. The user must then settle it with a flag."""

    ROWS = auto()
    UNIT = auto()
    FACTOR = auto()


@dataclass(frozen=True)
class FileStatement:
    """What one text of a file says about the numbers, and what in it was not understood."""

    text: str
    place: Place
    terms: frozenset[Term] = frozenset()  # what it says that the numbers measure, and in which scale
    power_units: frozenset[str] = frozenset()  # such as "dbm"
    factors: frozenset[float] = frozenset()  # what each number must be multiplied by
    rows: frozenset[str] = frozenset()  # what it says that the rows of a matrix are
    lone_role: bool = False  # it names one role, and only its place tells whose that is
    has_aside: bool = False  # a remark on the set-up, or a number, which is not used
    unclear: frozenset[Topic] = frozenset()  # what it speaks of, in words that were not understood
    unknown: tuple[str, ...] = ()  # the words that were not understood

    def __str__(self) -> str:
        return f"the {self.place} {quoted(self.text)}"

    @property
    def meaning(self) -> frozenset[Term | str | float]:
        """All that it says of the numbers."""
        return self.terms | self.power_units | self.factors


class _Rows(NamedTuple):
    roles: set[str]
    clear: bool = True  # all that was said of them was understood
    lone: bool = False  # as `FileStatement.lone_role`


def read_statement(written: str, place: Place) -> FileStatement:
    """Interpret one text. The order of the steps matters: phrases are taken before the words that they are made of."""
    text = Text(asides.without_paths(written) if place in FREE_TEXT else written)
    is_heading = place is Place.HEADING
    is_name = place in NAMES  # There, H_x100 and G_1e3 are counts rather than factors.
    unclear = set()

    terms = units.take_formulas(text)
    has_aside = text.changed_by(asides.take_settings)
    stated_factors = set() if is_name else factors.take_factors(text)
    if not is_name and factors.mentions_a_factor(text, heading=is_heading):
        unclear.add(Topic.FACTOR)
    has_aside |= _take_other_asides(text, place)
    power_units = units.take_power_units(text)
    terms |= units.take_terms(text, free=place in FREE_TEXT)
    rows = _take_rows(text, place)

    left = [word for word in text.words() if word not in SYMBOLS]
    if terms - {Term.DECIBELS, Term.LINEAR} == {Term.POWER} and not power_units:
        left.append("power")  # On its own it may be a power gain or a received power.
    unknown = [word for word in left if word not in _KNOWN]
    if "sum" in left and Term.DECIBELS in terms:
        unknown.append("sum")  # A pivot table may have added decibels up.
    if place is Place.TITLE and text.has(r"\d"):
        has_aside = True

    # In free text a factor may be that of anything else which is named, as in "load in %".
    if stated_factors and place in FREE_TEXT and not _BESIDE_A_FACTOR.issuperset(left):
        unclear.add(Topic.FACTOR)
    if not rows.clear:
        unclear.add(Topic.ROWS)
    if not is_name and units.mentions_a_unit(text, heading=is_heading):
        unclear.add(Topic.UNIT)
    return FileStatement(
        text=written,
        place=place,
        terms=frozenset(terms),
        power_units=frozenset(power_units),
        factors=frozenset(stated_factors),
        rows=frozenset(rows.roles),
        lone_role=rows.lone,
        has_aside=has_aside,
        unclear=frozenset(unclear),
        unknown=tuple(dict.fromkeys(unknown)),
    )


def _take_other_asides(text: Text, place: Place) -> bool:
    """Take the remarks on equipment and levels that this place may have. Returns whether to report any."""
    if place in FREE_TEXT:
        has_equipment = text.changed_by(asides.take_equipment)
        has_levels = text.changed_by(asides.take_levels)
        return has_equipment or has_levels
    if place in FRAME_CELLS:
        return text.changed_by(asides.take_levels)
    asides.take_power_levels(text)
    return False


def _take_rows(text: Text, place: Place) -> _Rows:
    """What the text says of the rows. Only free text, corner cells and bands can say anything."""
    is_a_phrase = text.has(rf"\b{roles.ROW_OR_COLUMN}\b") and any(word in roles.ROLES for word in text.words())
    if place in FREE_TEXT or (place in FRAME_CELLS and is_a_phrase):
        found = roles.take_rows_from_prose(text)
        return _Rows(found, clear=not roles.mentions_rows(text, some_understood=bool(found)))
    if place not in FRAME_CELLS:
        return _Rows(set())

    named = roles.take_roles_from_cell(text)
    if not named:
        return _Rows(set(), clear=named is not None)
    if len(named) == 2:  # Only a corner borders on both the rows and the columns.
        of_rows, of_columns = named
        return _Rows({of_rows, roles.OPPOSITE[of_columns]}, clear=place is Place.CORNER)
    [role] = named
    if place is Place.COLUMN_BAND:
        role = roles.OPPOSITE[role]
    return _Rows({role}, lone=True)
