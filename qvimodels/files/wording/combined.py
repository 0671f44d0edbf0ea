"""All that a file says about its numbers, taken together."""

from collections.abc import Iterable

from qvimodels.files.wording.statement import Statement, Topic, read_statement
from qvimodels.files.wording.text import Place
from qvimodels.files.wording.units import QUANTITIES, UNITS, Term


class Wording:
    """The heading of the values comes first. Other text fills in the quantity or the unit that it leaves open."""

    def __init__(self, statements: Iterable[Statement] = ()) -> None:
        self.statements = tuple(statements)
        headings = [each for each in self.statements if each.place is Place.HEADING]
        others = [each for each in self.statements if each.place is not Place.HEADING]
        own = {term for each in headings for term in each.terms}
        around = {term for each in others for term in each.terms}

        unit_is_headed = any(map(_has_unit, headings))
        if not unit_is_headed and (around & QUANTITIES or any(map(_has_unit, others))):
            own.discard(Term.GAIN)  # People head any values "gain".
        if unit_is_headed:
            around -= UNITS | {Term.SQUARED}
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

    def unclear(self, topic: Topic) -> list[Statement]:
        found = [each for each in self.statements if topic in each.unclear]
        if topic is Topic.UNIT and self.has_unit:  # Then a title's other units are those of other things.
            return [each for each in found if each.place is Place.HEADING]
        return found

    def not_understood(self) -> list[Statement]:
        """The name of a sheet, a variable or a file is left out: it is shown whenever the file is read."""
        shown = (Place.SHEET, Place.NAME, Place.FILE_NAME)
        return [each for each in self.statements if each.unknown and each.place not in shown]

    def not_used(self) -> list[Statement]:
        idle = [each for each in self.statements if each.place is Place.TITLE and self._had_no_say(each)]
        return list(dict.fromkeys(idle + self.not_understood()))

    def _had_no_say(self, title: Statement) -> bool:
        overruled = title.terms - self.terms or title.power_units - self.power_units
        return title.says_nothing or bool(overruled or title.unclear)


def _has_unit(statement: Statement) -> bool:
    return bool(statement.terms & UNITS or statement.power_units)
