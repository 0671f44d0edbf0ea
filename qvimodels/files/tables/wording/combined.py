"""All that a file says about its numbers, taken together."""

from collections.abc import Iterable

from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import NAMES, Place
from qvimodels.files.tables.wording.units import QUANTITIES, UNITS, Term


class Wording:
    """The heading of the values comes first. Other text fills in the quantity or the unit that it leaves open."""

    def __init__(self, statements: Iterable[FileStatement] = ()) -> None:
        self.statements = tuple(statements)
        headings = [each for each in self.statements if each.place is Place.HEADING]
        others = [each for each in self.statements if each.place is not Place.HEADING]
        own = {term for each in headings for term in each.terms}
        around = {term for each in others for term in each.terms}

        unit_is_headed = any(map(_has_unit, headings))
        if not unit_is_headed and (around & QUANTITIES or any(map(_has_unit, others))):
            own.discard(Term.GAIN)  # People head any values "gain".
        if unit_is_headed:
            around -= UNITS | {Term.SQUARED, Term.POWER}
        if own & QUANTITIES:
            around -= QUANTITIES
        self.terms = own | around

        with_unit = [each for each in (headings if unit_is_headed else others) if _has_unit(each)]
        self.power_units = {unit for each in with_unit for unit in each.power_units}
        self.has_unit = bool(with_unit)
        speaking = with_unit or [each for each in headings + others if each.terms & self.terms]
        self.place = speaking[0].place if speaking else Place.TITLE

    @classmethod
    def of(cls, text: str, place: Place = Place.NAME) -> "Wording":
        return cls([read_statement(text, place)])

    def unclear(self, topic: Topic) -> list[FileStatement]:
        found = [each for each in self.statements if topic in each.unclear]
        if topic is Topic.UNIT and self.has_unit:  # Then a title's other units are those of other things.
            return [each for each in found if each.place is Place.HEADING]
        return found

    def not_understood(self) -> list[FileStatement]:
        """The names of variables and files, and numbered sheets such as Feuil1, are only shown."""

        def only_shown(each: FileStatement) -> bool:
            return each.place in NAMES or (each.place is Place.SHEET and each.text[-1].isdigit())

        return [each for each in self.statements if each.unknown and not only_shown(each)]

    def overruled(self) -> list[FileStatement]:
        """The text that gives another unit than the heading does, or speaks of received powers where that does not."""
        denied = (UNITS | {Term.RECEIVED_POWER}) - self.terms
        return [each for each in self.statements if each.terms & denied or each.power_units - self.power_units]

    def not_used(self) -> list[FileStatement]:
        """In whole or in part."""
        idle = [each for each in self.statements if each.place is Place.TITLE and self._has_idle_part(each)]
        asides = [each for each in self.statements if each.has_aside and each.place not in NAMES]
        return list(dict.fromkeys(idle + asides + self.overruled() + self.not_understood()))

    def _has_idle_part(self, title: FileStatement) -> bool:
        return not (title.meaning or title.rows) or bool(title.terms - self.terms or title.unclear)


def _has_unit(statement: FileStatement) -> bool:
    return bool(statement.terms & UNITS or statement.power_units)
