"""Workbooks in the spellings that programs use, and small ones that stand for vast sheets."""

import datetime
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest

import qvimodels as qm
from qvimodels.files.formats.spreadsheets import sheets

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MOST_BYTES = 20_000_000
PREFIXES = {"o": "office", "t": "table", "x": "text", "d": "drawing"}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.fixture
def xlsx(tmp_path):
    def write(rows, after="", strings="", before=""):
        links = '<Relationships><Relationship Target="/xl/odd/One.xml" Id="a" Type="x/worksheet"/></Relationships>'
        members = {
            "xl/workbook.xml": '<workbook xmlns:q="r"><sheets><sheet q:id="a" name="S"/></sheets></workbook>',
            "xl/_rels/workbook.xml.rels": links,
            "xl/odd/one.xml": f'{before}<worksheet xmlns:x="m"><sheetData>{rows}</sheetData>{after}</worksheet>',
            "xl/sharedStrings.xml": f'<sst uniqueCount="4000000000">{strings}</sst>',
        }
        return zipped(tmp_path / "h.xlsx", members)

    return write


@pytest.fixture
def ods(tmp_path):
    def write(*rows):
        spaces = " ".join(f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in PREFIXES.items())
        content = f'<o:document-content {spaces}><t:table t:name="S">{"".join(rows)}</t:table></o:document-content>'
        return zipped(tmp_path / "h.ods", {"content.xml": content})

    return write


def row(*cells, times=1):
    return f'<t:table-row t:number-rows-repeated="{times}">{"".join(cells)}</t:table-row>'


def cell(value=None, times=1, more=""):
    start = f'<t:table-cell t:number-columns-repeated="{times}" {more}'
    if isinstance(value, str):
        return f'{start} o:value-type="string">{value}</t:table-cell>'
    return f"{start}/>" if value is None else f'{start} o:value="{value}" o:value-type="float"/>'


def frugally(path):
    """Its sheets, which must be read, or refused, in little memory."""
    tracemalloc.start()
    try:
        return sheets(path)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < MOST_BYTES


@pytest.mark.parametrize(("address", "line"), [("ZZ140000", 140_000), ("XFD1048576", 1_048_576)])
def test_a_far_note_is_read(tmp_path, address, line):
    book = openpyxl.Workbook()
    book.active.append([1, 0.5])
    book.active.append([0.01, 2])
    book.active[address] = book.create_sheet("other")[address] = book["other"]["A1"] = "note"
    book.save(tmp_path / "h.xlsx")
    assert frugally(tmp_path / "h.xlsx") == {
        "Sheet": [(1, ["1.0", "0.5", ""]), (2, ["0.01", "2.0", ""]), (line, ["", "", "note"])],
        "other": [(1, ["note", ""]), (line, ["", "note"])],
    }
    game = qm.load_game(tmp_path / "h.xlsx", noise=1, budget=1, quiet=True)
    assert game.gains.squeeze().tolist() == [[1, 0.5], [0.01, 2]]


def test_other_spellings_of_xlsx(xlsx):
    rows = """
        <x:row><x:c><x:v>1</x:v></x:c><x:c/><x:c t='b'><x:v>1</x:v></x:c></x:row>
        <row spans="1:3" r="7"><c t="s" r="b7"><v>1</v></c><c t="inlineStr"><is><t> a_x000D_b </t></is></c></row>
        <row><c t="str"><f>A1</f><v>word</v></c></row>"""
    strings = "<si><t/></si><si><r><t>gain </t></r><r><t>dB</t></r><rPh><t>guide</t></rPh></si>"
    assert sheets(xlsx(rows, strings=strings)) == {
        "S": [(1, ["1.0", "", "True"]), (7, ["", "gain dB", "a\rb"]), (8, ["word", "", ""])]
    }


def test_dates_are_not_numbers(tmp_path):
    book = openpyxl.Workbook()
    moments = [datetime.date(2024, 1, 5), datetime.datetime(2024, 1, 5, 6, 7), datetime.time(10, 30)]
    moments.append(datetime.timedelta(hours=30))
    book.active.append([*moments, -60, -61, -62])
    for address, code in ("E1", '0.0 "dB"'), ("F1", r"[Red]0.0\d\B"), ("G1", "0.00E+00"):
        book.active[address].number_format = code
    book.save(tmp_path / "h.xlsx")
    assert sheets(tmp_path / "h.xlsx") == {"Sheet": [(1, [*map(str, moments), "-60.0", "-61.0", "-62.0"])]}


@pytest.mark.parametrize("formula", ['<c t="e"><v>#DIV/0!</v></c>', "<c><f>1+1</f><v/></c>", '<c><f si="0"/></c>'])
def test_a_formula_without_a_value_draws_a_warning(xlsx, formula):
    with pytest.warns(UserWarning, match="formulas that failed"):
        assert sheets(xlsx(f"<row>{formula}<c><v>2</v></c></row>")) == {"S": [(1, ["2.0"])]}


def test_empty_repeats_cost_nothing(ods):
    path = ods(
        row(cell(1, times=2), cell(times=10**9), times=2),
        row(cell(times=10**9), times=10**9),
        row(cell(times=10**9), cell("<x:p>note</x:p>")),
    )
    assert frugally(path) == {"S": [(1, ["1.0", "1.0", ""]), (2, ["1.0", "1.0", ""]), (10**9 + 3, ["", "", "note"])]}


def test_comments_and_drawings_are_not_values(ods):
    comment = "<o:annotation><x:p>check 5</x:p></o:annotation>"
    drawing = "<d:frame><d:text-box><x:p>7</x:p></d:text-box></d:frame>"
    text = f'{comment}<x:p>a<x:s x:c="2"/><x:span>b</x:span>{comment}</x:p><x:p>c&#12;d</x:p>{drawing}'
    assert sheets(ods(row(cell(comment), cell(text)))) == {"S": [(1, ["a  b\nc\rd"])]}


@pytest.mark.parametrize(
    "rows",
    [
        row(cell(1, times=1024), times=90_000),
        row(cell(1, times=10**10)),
        row(cell('<x:p>a<x:s x:c="4000000000"/>b</x:p>')),
        row(cell(f"<x:p>{'a' * 30_000}</x:p>", times=100), times=100),
    ],
    ids=["rows", "cells", "spaces", "text"],
)
def test_vast_repeats_are_refused(ods, cli, rows):
    with pytest.raises(qm.InputError, match="too large at .*sheet S.*QVIMODELS_MAX_TEXT_BYTES"):
        frugally(ods(rows))
    assert cli("solve", ods(rows), "--noise", 1, "--budget", 1)[0] == 2


def test_vast_sheets_of_xlsx_are_refused(xlsx):
    letters = openpyxl.utils.get_column_letter
    diagonal = "".join(f'<row><c r="{letters(k)}{k}"><v>1</v></c></row>' for k in range(1, 5000))
    with pytest.raises(qm.InputError, match="too large at sheet S"):
        frugally(xlsx(diagonal))
    with pytest.raises(qm.InputError, match="too large at sheet S"):
        frugally(xlsx('<row><c t="s"><v>0</v></c></row>' * 1000, strings=f"<si><t>{'a' * 300_000}</t></si>"))
    with pytest.raises(qm.InputError, match="entities"):
        frugally(xlsx("", before='<!DOCTYPE worksheet [<!ENTITY a "aa">]>'))


def test_a_merged_range_repeats_down_its_first_column_alone(xlsx, ods):
    right = {"S": [(1, ["tx", "", "1.0"]), (2, ["tx", "", "2.0"]), (3, ["", "3.0", ""])]}
    rows = """<row><c t="str"><v>tx</v></c><c/><c><v>1</v></c></row>
        <row><c r="C2"><v>2</v></c></row><row><c r="B3"><v>3</v></c></row>"""
    assert sheets(xlsx(rows, '<mergeCell ref="A1:B2"/>')) == right
    merged = cell("<x:p>tx</x:p>", more='t:number-rows-spanned="2" t:number-columns-spanned="2"')
    covered = "<t:covered-table-cell/>"
    assert sheets(ods(row(merged, covered, cell(1)), row(covered * 2, cell(2)), row(cell(), cell(3)))) == right
    assert [each.cells[0] for each in frugally(xlsx(rows, '<mergeCell ref="A1:XFD1048576"/>'))["S"]] == ["tx"] * 3


@pytest.mark.parametrize("name", ["h.xlsx", "h.ods"])
def test_the_merged_index_of_pandas(tmp_path, name):
    gains = np.arange(1, 37).reshape(3, 3, 4) / 100 + np.eye(3)[:, :, None]
    index = pandas.MultiIndex.from_product(map(range, gains.shape), names=["rx", "tx", "subchannel"])
    pandas.DataFrame({"gain": gains.ravel()}, index).to_excel(tmp_path / name)
    np.testing.assert_allclose(qm.load_game(tmp_path / name, noise=1, budget=1, quiet=True).gains, gains)


def test_a_cut_sheet_and_another_kind_of_archive_are_refused(xlsx, tmp_path):
    with pytest.raises(qm.InputError, match="damaged.*one.xml"):
        sheets(xlsx("<row><c><v>1"))
    with pytest.raises(qm.InputError, match="lacks xl/workbook.xml"):
        sheets(zipped(tmp_path / "other.xlsx", {"H.npy": ""}))
