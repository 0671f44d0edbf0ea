"""One title, heading or corner cell, read word by word."""

from dataclasses import dataclass
from enum import Enum, auto

from qvimodels.files.wording import asides, factors, roles, units
from qvimodels.files.wording.text import Place, Text, quoted
from qvimodels.files.wording.units import Term
from qvimodels.files.wording.vocabulary import LINK_WORDS, PROSE, VALUE_WORDS

_CELLS = (Place.CORNER, Place.ROW_BAND, Place.COLUMN_BAND)  # Their job is to name the rows and the columns.
_FREE_TEXT = (Place.TITLE, Place.SHEET)
_NAMES = (Place.NAME, Place.FILE_NAME)
_KNOWN = LINK_WORDS | VALUE_WORDS | PROSE


class Topic(Enum):
    ROWS = auto()
    UNIT = auto()
    FACTOR = auto()


@dataclass(frozen=True)
class Statement:
    text: str
    place: Place
    terms: frozenset[Term]
    power_units: frozenset[str]
    factors: frozenset[float]
    rows: frozenset[str]  # what it says that the rows of a matrix are
    lone_role: bool  # it names one role, and only its place tells whose that is
    unclear: frozenset[Topic]  # what it speaks of, in words that were not understood
    unknown: tuple[str, ...]  # the words that were not understood

    def __str__(self) -> str:
        return f"the {self.place} {quoted(self.text)}"

    @property
    def meaning(self) -> frozenset[Term | str | float]:
        """All that it says of the numbers."""
        return self.terms | self.power_units | self.factors

    @property
    def says_nothing(self) -> bool:
        return not (self.meaning or self.rows)


def read_statement(written: str, place: Place) -> Statement:
    text = Text(written)
    heading = place is Place.HEADING
    unclear = set()

    terms = units.take_formulas(text)
    asides.take_settings(text)
    stated_factors = set()
    if place not in _NAMES:  # In a name, H_x100 and G_1e3 are counts.
        stated_factors = factors.take_factors(text)
        if factors.mentions_a_factor(text, heading=heading):
            unclear.add(Topic.FACTOR)
    if place in _FREE_TEXT or place in _CELLS:
        asides.take_equipment(text)
        asides.take_levels(text)
    elif place in _NAMES:
        asides.take_power_levels(text)
    power_units = units.take_power_units(text)
    terms |= units.take_terms(text)

    rows, lone_role, rows_are_clear = _take_rows(text, place)
    if not rows_are_clear:
        unclear.add(Topic.ROWS)
    if place not in _NAMES and units.mentions_a_unit(text, heading=heading):
        unclear.add(Topic.UNIT)

    unknown = [word for word in text.words() if word not in _KNOWN and not (len(word) == 1 and word.isascii())]
    return Statement(
        text=written,
        place=place,
        terms=frozenset(terms),
        power_units=frozenset(power_units),
        factors=frozenset(stated_factors),
        rows=frozenset(rows),
        lone_role=lone_role,
        unclear=frozenset(unclear),
        unknown=tuple(dict.fromkeys(unknown)),
    )


def _take_rows(text: Text, place: Place) -> tuple[set[str], bool, bool]:
    """What the rows are said to be; whether by a lone role; and whether all that was said of them was understood."""
    if place not in _FREE_TEXT and place not in _CELLS:
        return set(), False, True
    if place in _CELLS and not (text.has(rf"\b{roles.LINE}\b") and set(text.words()) & roles.ROLES.keys()):
        named = roles.take_roles_from_cell(text)
        if not named:
            return set(), False, named is not None
        if len(named) == 2:
            return {named[0], roles.OPPOSITE[named[1]]}, False, place is Place.CORNER
        return {roles.OPPOSITE[named[0]] if place is Place.COLUMN_BAND else named[0]}, True, True
    rows = roles.take_rows_from_prose(text)
    return rows, False, not roles.mentions_rows(text, some_understood=bool(rows))
