"""One title, heading or corner cell, read word by word."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from qvimodels.files.tables.wording import asides, factors, roles, units
from qvimodels.files.tables.wording.text import CELLS, FREE_TEXT, NAMES, Place, Text, quoted
from qvimodels.files.tables.wording.units import Term
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, PROSE, SYMBOLS, VALUE_WORDS

_KNOWN = LINK_WORDS | VALUE_WORDS | PROSE
_BESIDE_A_FACTOR = VALUE_WORDS | {"all", "the", "are", "is", "given", "unit", "units"} | roles.ROLES.keys()


class Topic(Enum):
    ROWS = auto()
    UNIT = auto()
    FACTOR = auto()


@dataclass(frozen=True)
class FileStatement:
    text: str
    place: Place
    terms: frozenset[Term] = frozenset()
    power_units: frozenset[str] = frozenset()
    factors: frozenset[float] = frozenset()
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
    lone: bool = False


def read_statement(written: str, place: Place) -> FileStatement:
    """Each reader takes its words from the text. Phrases go before the single words that they are made of."""
    text = Text(asides.without_paths(written) if place in FREE_TEXT else written)
    heading = place is Place.HEADING

    terms = units.take_formulas(text)
    has_aside = text.changed_by(asides.take_settings)
    # In a name, H_x100 and G_1e3 are counts.
    stated_factors = set() if place in NAMES else factors.take_factors(text)
    other_factor = place not in NAMES and factors.mentions_a_factor(text, heading=heading)
    if place in FREE_TEXT:
        has_aside |= text.changed_by(asides.take_equipment)
    if place in FREE_TEXT or place in CELLS:
        has_aside |= text.changed_by(asides.take_levels)
    else:
        asides.take_power_levels(text)
    power_units = units.take_power_units(text)
    terms |= units.take_terms(text, free=place in FREE_TEXT)
    rows = _take_rows(text, place)

    has_aside |= place is Place.TITLE and text.has(r"\d")
    left = [word for word in text.words() if word not in SYMBOLS]
    if terms - {Term.DECIBELS, Term.LINEAR} == {Term.POWER} and not power_units:
        left.append("power")  # On its own it may be a power gain or a received power.
    summed = ["sum"] if "sum" in left and Term.DECIBELS in terms else []  # A pivot table may have added decibels up.
    # In free text a factor may be that of anything else which is named, as in "load in %".
    other_factor |= bool(stated_factors) and place in FREE_TEXT and not _BESIDE_A_FACTOR.issuperset(left)
    unclear = {
        Topic.ROWS: not rows.clear,
        Topic.UNIT: place not in NAMES and units.mentions_a_unit(text, heading=heading),
        Topic.FACTOR: other_factor,
    }
    return FileStatement(
        text=written,
        place=place,
        terms=frozenset(terms),
        power_units=frozenset(power_units),
        factors=frozenset(stated_factors),
        rows=frozenset(rows.roles),
        lone_role=rows.lone,
        has_aside=has_aside,
        unclear=frozenset(topic for topic in unclear if unclear[topic]),
        unknown=tuple(dict.fromkeys([word for word in left if word not in _KNOWN] + summed)),
    )


def _take_rows(text: Text, place: Place) -> _Rows:
    is_a_phrase = text.has(rf"\b{roles.LINE}\b") and any(word in roles.ROLES for word in text.words())
    if place in FREE_TEXT or (place in CELLS and is_a_phrase):
        said = roles.take_rows_from_prose(text)
        return _Rows(said, clear=not roles.mentions_rows(text, some_understood=bool(said)))
    if place not in CELLS:
        return _Rows(set())

    named = roles.take_roles_from_cell(text)
    if not named:
        return _Rows(set(), clear=named is not None)
    if len(named) == 2:  # Only a corner borders on both the rows and the columns.
        return _Rows({named[0], roles.OPPOSITE[named[1]]}, clear=place is Place.CORNER)
    return _Rows({roles.OPPOSITE[named[0]] if place is Place.COLUMN_BAND else named[0]}, lone=True)
