"""All that a file says about its numbers, taken together."""

from collections.abc import Iterable

from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import NAMES, Place
from qvimodels.files.tables.wording.units import QUANTITIES, UNITS, Term


class Wording:
    """The heading of the values comes first. Other text fills in the quantity or the unit that it leaves open.

    Attributes
    ----------
    statements : tuple of FileStatement
        Each text of the file.
    terms : set of Term
        What holds of the numbers, once other text has given way to the heading.
    power_units : set of str
        Their units of power, such as ``dbm``.
    has_unit : bool
        Whether any text gives a unit.
    place : Place
        Where the text stands that gives the unit, or else any of the terms.
    """

    def __init__(self, statements: Iterable[FileStatement] = ()) -> None:
        self.statements = tuple(statements)
        headings = [each for each in self.statements if each.place is Place.HEADING]
        others = [each for each in self.statements if each.place is not Place.HEADING]
        self.terms = _combined_terms(headings, others)

        with_unit = list(filter(_has_unit, headings)) or list(filter(_has_unit, others))
        self.power_units = {unit for each in with_unit for unit in each.power_units}
        self.has_unit = bool(with_unit)
        deciding = with_unit or [each for each in headings + others if each.terms & self.terms]
        self.place = deciding[0].place if deciding else Place.TITLE

    @classmethod
    def of(cls, text: str, place: Place = Place.NAME) -> "Wording":
        """The wording of one text, by default the name of a variable."""
        return cls([read_statement(text, place)])

    def unclear(self, topic: Topic) -> list[FileStatement]:
        """The statements that seem to speak of ``topic``, in words that were not understood."""
        found = [each for each in self.statements if topic in each.unclear]
        if topic is Topic.UNIT and self.has_unit:  # Then a title's other units are those of other things.
            return [each for each in found if each.place is Place.HEADING]
        return found

    def not_understood(self) -> list[FileStatement]:
        """The statements with unknown words, other than names of variables, files and numbered sheets (Feuil1)."""

        def is_only_a_name(each: FileStatement) -> bool:
            return each.place in NAMES or (each.place is Place.SHEET and each.text[-1].isdigit())

        return [each for each in self.statements if each.unknown and not is_only_a_name(each)]

    def overruled(self) -> list[FileStatement]:
        """The text that gives another unit than the heading does, or speaks of received powers where that does not."""
        denied = (UNITS | {Term.RECEIVED_POWER}) - self.terms
        return [each for each in self.statements if each.terms & denied or each.power_units - self.power_units]

    def not_used(self) -> list[FileStatement]:
        """The statements that did not affect the reading, in whole or in part."""
        titles = [each for each in self.statements if each.place is Place.TITLE and self._has_unused_part(each)]
        asides = [each for each in self.statements if each.has_aside and each.place not in NAMES]
        return list(dict.fromkeys(titles + asides + self.overruled() + self.not_understood()))

    def _has_unused_part(self, title: FileStatement) -> bool:
        says_nothing = not (title.meaning or title.rows)
        return says_nothing or bool(title.terms - self.terms or title.unclear)


def _combined_terms(headings: list[FileStatement], others: list[FileStatement]) -> set[Term]:
    """The terms of the headings, and those of other text on what the headings leave open."""
    heading_terms = {term for each in headings for term in each.terms}
    other_terms = {term for each in others for term in each.terms}
    if any(map(_has_unit, headings)):
        other_terms -= UNITS | {Term.SQUARED, Term.POWER}
    elif other_terms & QUANTITIES or any(map(_has_unit, others)):
        heading_terms.discard(Term.GAIN)  # People head any values "gain".
    if heading_terms & QUANTITIES:
        other_terms -= QUANTITIES
    return heading_terms | other_terms


def _has_unit(statement: FileStatement) -> bool:
    return bool(statement.terms & UNITS or statement.power_units)
