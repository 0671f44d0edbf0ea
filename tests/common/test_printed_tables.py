from qvimodels.common.tables import Printable, Table


class Report(Printable):
    def _table(self):
        return Table("Title", ["name", "value"], [["<b>\x1b", 1234.5678], ["c", 2.5e-9], ["d", None]], ["Note"])


def test_text_goes_left_and_numbers_right_and_control_characters_are_spelled_out():
    lines = ["Title", "", "name       value", r"<b>\x1b   1234.6", "c        2.5e-09", "d              -", "", "Note"]
    assert repr(Report()).splitlines() == lines


def test_html_keeps_a_cell_as_text():
    assert r"<td>&lt;b&gt;\x1b</td><td>1234.6</td>" in Report()._repr_html_()
