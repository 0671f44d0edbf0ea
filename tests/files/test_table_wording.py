"""Every word in a table is understood or reported. One on roles, units or factors that is not understood is refused."""

import warnings

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import qvimodels as qm
from qvimodels.files.tables import table_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = np.array([[1e-6, 1e-8], [3e-7, 2e-6]])
DECIBELS = 10 * np.log10(GAINS)
THREE = np.array([[4e-6, 1e-8, 2e-8], [3e-7, 2e-6, 5e-8], [7e-9, 6e-8, 9e-6]])
ROWS = "1e-6,1e-8 / 3e-7,2e-6"
NAMED_ROWS = "A,1e-6,1e-8 / B,3e-7,2e-6"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gains(name, **how):
    return qm.load_game(name, noise=1, budget=1, **how).gains.squeeze()


def typed(text, name="h.csv", **how):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text.replace(" / ", "\n") + "\n")
    return gains(name, **how)


def long(heading, values, after=""):
    rows = (f"{k},{i},{float(values[k, i])!r}{after}" for k, i in np.ndindex(values.shape))
    return " / ".join([f"rx,tx,{heading}", *rows])


def matrix(values):
    return " / ".join(",".join(map(repr, row)) for row in values.tolist())


def close(found, right):
    assert found.shape == right.shape
    np.testing.assert_allclose(found, right, rtol=1e-12)


@pytest.mark.parametrize(
    ("corner", "transposed"),
    [
        *((text, True) for text in ("tx_node", "from -> to", "from → to", "Tx-Rx", "TxID", "source node", "src/dst")),
        *((text, True) for text in ("rows: tx", "Rx → Tx ↓", "Rx →", "Rx ▶")),
        *((text, True) for text in ("emitter", "node\\rx", "tx (rows), rx (cols)")),
        *((text, False) for text in ("rx_node", "to <- from", "Rx ↓ Tx →", "victim\\aggressor", "rx\\tx (linear)")),
        *((text, False) for text in ("", "node", "link id", "Unnamed: 0", "i\\j", "Row Labels", "gain")),
    ],
)
def test_corners(corner, transposed):
    close(typed(f'"{corner}",A,B / {NAMED_ROWS}'), GAINS.T if transposed else GAINS)


@pytest.mark.parametrize(
    ("text", "transposed"),
    [
        (f"Each row is one transmitter / {ROWS}", True),
        (f"One transmitter per row / {ROWS}", True),
        (f"Each column is one transmitter / {ROWS}", False),
        (f"rows: tx, columns: rx / {ROWS}", True),  # as wide as the table
        (f"rows are tx, columns are rx / {ROWS}", True),
        (f"# G(i,j) is the gain from transmitter j to receiver i / {ROWS}", False),
        (f"# g_ij: gain from i to j / {ROWS}", True),
        (f"# [num_tx, num_rx] / {ROWS}", True),
        (",Rx1,UE / Tx1,1e-6,1e-8 / BS,3e-7,2e-6", True),
        (",Arx,Brx / Atx,1e-6,1e-8 / Btx,3e-7,2e-6", True),
        (",→ A,→ B / A →,1e-6,1e-8 / B →,3e-7,2e-6", True),
        (",Source,Sink / Source,1e-6,1e-8 / Sink,3e-7,2e-6", False),
        (f"Gain from row to column / {ROWS}", True),
        (f"# 2 tx x 2 rx / {ROWS}", True),
        (f"# rx1 rx2 / {ROWS}", True),
        (f"{ROWS} / # rows transmit", True),
        ("1e-6,1e-8,rows are tx / 3e-7,2e-6,", True),
        (f"2 transmitters and 2 receivers; Tx power 23 dBm; noise = 1e-9; 2.4 GHz / {ROWS}", False),
        (f",,Receiver, / ,,A,B / Transmitter,{NAMED_ROWS.replace('B,', ',B,')}", True),
        (",,Receiver, / ,,7,9 / Transmitter,7,1e-6,1e-8 / Transmitter,9,3e-7,2e-6", True),
        (",Receiver, / Transmitter,1e-6,1e-8 / ,3e-7,2e-6", True),
        (f"Transmitter,Receiver, / ,A,B / {NAMED_ROWS}", True),
        (f"rx,A,B / tx,, / {NAMED_ROWS}", True),
        (f"Transmitters / {ROWS}", False),
        ('"","V1","V2" / "1",1e-6,1e-8 / "2",3e-7,2e-6', False),
        ("Downlink / ,UE1,UE2 / BS1,1e-6,1e-8 / BS2,3e-7,2e-6", True),
        ("Uplink / ,UE1,UE2 / BS1,1e-6,1e-8 / BS2,3e-7,2e-6", False),
    ],
)
def test_titles_and_bands(text, transposed):
    close(typed(text), GAINS.T if transposed else GAINS)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{corner},A,B / {NAMED_ROWS}" for corner in ("talker", "Émetteur", "发射机", "BS\\UE", "user\\cell")),
        *(f"{corner},A,B / {NAMED_ROWS}" for corner in ("tx rx", "S\\D", "measured at")),
        *(f"{corner},A,B / {NAMED_ROWS}" for corner in ("Tx antenna", "tx seen by", "Tx ↓ Rx ↓")),
        *(f"{title} / {ROWS}" for title in ("Each row is one talker", "rows are not transmitters", "Transposed")),
        *(f"{title} / {ROWS}" for title in ("Transmitters in each row", "Each line lists what one node hears")),
        *(f"# {title} / {ROWS}" for title in ("G(i,j) is what i causes at j", "G^T", "Zeilen sind Quellen")),
        f"# rows: tx (no longer) / {ROWS}",
        f"Talkers down the side, listeners across the top / {ROWS}",
        "talker,listener,gain / A,A,1e-6 / A,B,1e-8 / B,A,3e-7 / B,B,2e-6",
        long("gain", GAINS).replace("rx,tx", "talker,listener"),
        f",Empfänger, / ,A,B / {NAMED_ROWS}",
        "Downlink gains / ,MUE,FUE / MBS,1e-6,1e-8 / FBS,3e-7,2e-6",
        ",Listener 1,Listener 2 / Talker 1,1e-6,1e-8 / Talker 2,3e-7,2e-6",
    ],
)
def test_roles_that_are_not_understood_need_the_flag(text):
    with pytest.raises(qm.InputError, match="--axes tx,rx"):
        typed(text)
    close(typed(text, axes="tx,rx", scale="power"), GAINS.T)


def test_the_rows_of_a_symmetric_matrix_need_no_role():
    close(typed("talker,A,B / A,1,0.5 / B,0.5,2", scale="power"), np.array([[1, 0.5], [0.5, 2]]))


@given(
    word=st.text("bfpqvwzßжλ語", min_size=5, max_size=9),
    template=st.sampled_from(
        [
            f"{{}} / {ROWS}",
            f"# gains, {{}} / {ROWS}",
            f"{ROWS} / {{}}",
            f"{{}},A,B / {NAMED_ROWS}",
            f",{{}}, / ,A,B / {NAMED_ROWS}",
            f",A,B / {{}},, / {NAMED_ROWS}",
            f",A,B / ,{{0}},{{0}} / {NAMED_ROWS}",
            f",{{0}} A,{{0}} B / {NAMED_ROWS}",
            ",{0} Tx1,{0} Tx2 / Rx1,1e-6,1e-8 / Rx2,3e-7,2e-6",
            f"{{0}} 1,{{0}} 2 / {ROWS}",
            f"A ({{0}}),B ({{0}}) / {ROWS}",
            ",A ({0}),B ({0}) / A ({0}),1e-6,1e-8 / B ({0}),3e-7,2e-6",
            "{},A,1e-6,1e-8 / ,B,3e-7,2e-6",
            "1e-6,1e-8,{} / 3e-7,2e-6,",
            "1e-6,1e-8 / # {} / 3e-7,2e-6",
            long("gain_{}", GAINS),
            long("gain ({})", GAINS),
            long("gain,{}", GAINS, ",7"),
            long("gain,unit", GAINS, ",{0}"),
            long("gain", GAINS).replace("rx", "rx ({})"),
            long("gain", GAINS).replace("gain / ", "gain / ,,{} / "),
            long("gain", GAINS) + " / # {}",
            long("gain", GAINS) + " / see {}",
            "{} / " + long("gain_db", DECIBELS),
        ]
    ),
)
def test_no_word_is_dropped_in_silence(capsys, word, template):
    capsys.readouterr()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            close(typed(template.format(word)), GAINS)
            told = capsys.readouterr().err + " ".join(str(each.message) for each in caught)
        except qm.InputError as error:
            told = str(error)
    assert word in told


def test_unknown_words_warn_until_the_flags_confirm_the_reading(capsys):
    text = f"Medición en Sevilla / {ROWS}"
    with pytest.warns(UserWarning, match="Medición en Sevilla.*Confirm that with --axes rx,tx --scale power"):
        close(typed(text, quiet=True), GAINS)
    close(typed(text, axes="rx,tx", scale="power"), GAINS)
    assert "Medición en Sevilla" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("Rx A,Rx B,Rx C", "Tx A,Tx C,Tx B"),
        ("anna,ben,carl", "Anna,CARL,Ben"),
        ("rxa,rxb,rxc", "txa,txc,txb"),
        ("north_rx,south_rx,west_rx", "from North,from West,from South"),
        ("rx 1-1,rx 1-11,rx 11-1", "tx 1-1,tx 11-1,tx 1-11"),
        ("D2D_Rx1 (north),D2D_Rx2 (south),D2D_Rx3", "Tx1,Tx3,Tx2"),
        ("rx01,rx02,rx10", "tx1,tx10,tx2"),
        ("11,12,40", "11,40,12"),
    ],
)
def test_links_are_paired_by_name(rows, columns):
    rows, columns = rows.split(","), columns.split(",")
    frame = pandas.DataFrame(THREE[:, [0, 2, 1]], rows, columns)
    frame.to_csv("matrix.csv")
    frame.stack().rename_axis(["rx_node", "tx_node"]).rename("gain").to_csv("long.csv")
    close(gains("matrix.csv"), THREE)
    close(gains("long.csv"), THREE)


def test_pairing_by_hand_after_pairing_by_name_draws_a_warning():
    text = ",Tx B,Tx A / Rx A,1e-8,1e-6 / Rx B,2e-6,3e-7"
    close(typed(text, select="rx=1,0,tx=1,0"), GAINS[::-1, ::-1])
    with pytest.warns(UserWarning) as caught:
        typed(text, select="tx=1,0")
    assert "already paired" in str(caught[0].message)


def test_an_offset_is_no_remark_on_the_set_up():
    with pytest.warns(UserWarning, match='"offset"'):
        typed(f"Offset (dB): -30 / {matrix(DECIBELS)}")


def test_names_that_match_only_in_part(capsys):
    crossed = f",B,C / {NAMED_ROWS}"
    with pytest.raises(qm.InputError, match="row 'B' has a column.*--select rx=0-1,tx=0-1"):
        typed(crossed, axes="rx,tx")
    close(typed(crossed, select="rx=0-1,tx=0-1", axes="rx,tx"), GAINS)
    with pytest.warns(UserWarning, match="row 'B' with column 'budget'"):
        typed(f",A,budget / {NAMED_ROWS}", axes="rx,tx")
    with pytest.warns(UserWarning, match="are taken as receivers"):
        close(typed(f",X,Y / {NAMED_ROWS}"), GAINS)
    assert "paired by place, as row 'A' with column 'X'" in capsys.readouterr().err


def test_a_long_table_whose_ends_are_named_both_ways():
    with pytest.raises(qm.InputError, match="names both ends"):
        typed(long("gain", GAINS).replace("rx", "to (transmitter)"))
    with pytest.warns(UserWarning, match="taken as rx, though it has 'tx1'"):
        typed("rx,tx,gain / tx1,n1,1 / tx2,n2,1")


@pytest.mark.parametrize(
    ("top", "side"), [("11,12", (11, 12)), ("21,22", (11, 12)), ("11,12", "AB"), ("0,1", (0, 1)), ("A,B", (4, 9))]
)
@pytest.mark.parametrize("corner", ["", "rx"])
def test_numbers_as_labels(top, side, corner):
    close(typed(f"{corner},{top} / {side[0]},1e-6,1e-8 / {side[1]},3e-7,2e-6"), GAINS)


def test_a_title_is_no_row_of_labels_and_a_remark_is_no_label():
    with warnings.catch_warnings(action="ignore"):
        close(typed("Hall survey, March / A 1e-6 1e-8 / B 3e-7 2e-6"), GAINS)
        close(typed("Hall survey, March / 4,1,2 / 3,9,5 / 7,6,8"), np.array([[4, 1, 2], [3, 9, 5], [7, 6, 8]]))
        close(typed("A,B,remark / 1e-6,1e-8,good / 3e-7,2e-6,poor"), GAINS)
        assert qm.load_game("h.csv", noise=1, budget=1).labels == ("A", "B")


def test_frames_as_pandas_prints_them():
    for ids in [0, 1], [11, 12]:
        close(typed(pandas.DataFrame(GAINS, ids, ids).to_string()), GAINS)


def test_a_missing_first_gain_is_no_corner():
    with pytest.raises(qm.InputError, match="no direct gain"):
        typed("Path loss (dB) / ,90,70 / 85,50,80 / 72,81,55")


@pytest.mark.parametrize("ids", [["A", "B", "C"], [11, 12, 13]])
@pytest.mark.parametrize(("name", "summary"), [("Grand Total", "sum"), ("All", "mean"), ("All", "max")])
def test_the_totals_of_a_pivot_table_are_dropped_and_reported(capsys, ids, name, summary):
    rows = [(ids[k], ids[i], THREE[k, i]) for k, i in np.ndindex(3, 3)]
    frame = pandas.DataFrame(rows, columns=["rx", "tx", "gain"])
    pivot = frame.pivot_table("gain", "tx", "rx", summary, margins=True, margins_name=name)
    pivot.to_csv("both.csv")
    pivot.iloc[:-1].to_csv("column.csv")
    pivot.stack().rename("gain").to_csv("long.csv")
    for file in "both.csv", "column.csv", "long.csv":
        close(gains(file), THREE)
        assert f"dropped the totals '{name}'" in capsys.readouterr().err


@pytest.mark.parametrize("summary", [np.sum, np.mean, np.max])
def test_a_total_in_any_language_is_known_by_its_numbers(summary):
    framed = np.vstack([THREE, summary(THREE, axis=0)])
    framed = np.column_stack([framed, summary(framed, axis=1)])
    labels = ["A", "B", "C", "Gesamt"]
    pandas.DataFrame(framed, labels, labels).to_csv("h.csv", float_format="%.3g")
    pandas.DataFrame(framed, labels, labels).stack().rename_axis(["rx", "tx"]).rename("gain").to_csv("long.csv")
    for name in "h.csv", "long.csv":
        with pytest.warns(UserWarning, match="'Gesamt' only sums up"):
            close(gains(name), THREE)
    with pytest.warns(UserWarning, match="but are read as a link"):
        typed(matrix(framed))


def test_a_link_is_not_taken_for_a_total():
    names = ["Anna", "Ben", "Max"]
    for values in THREE, np.eye(3) + 0.1, np.ones((3, 3)):
        pandas.DataFrame(values, names, names).to_csv("h.csv")
        close(gains("h.csv"), values)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        *((text, 1e-6) for text in ("gain (x1e-6)", "gain [×10⁻⁶]", "gain/1e-6", "gain (10^-6)", "gain (ppm)")),
        *((text, 1e-2) for text in ("gain (%)", "gain_pct", "gain in units of 0.01")),
        ("gain (‰)", 1e-3),
        ("gain (W/W)", 1),
    ],
)
def test_a_plain_factor_is_applied(heading, factor):
    stored = GAINS / factor
    close(typed(long(heading, stored)), GAINS)
    close(typed(long(heading, stored), scale="power"), GAINS)
    close(typed(f"{heading} / {matrix(stored)}"), GAINS)
    if "units" not in heading:
        close(typed(long(f"{heading},site", stored, ",Bern")), GAINS)
    close(typed(f"{heading} / {long('gain', stored)}"), GAINS)


def test_a_factor_applies_to_the_numbers_as_they_stand(capsys):
    close(typed(long("amplitude (x1e-3)", 1e3 * np.sqrt(GAINS))), GAINS)
    assert "each number multiplied by 0.001" in capsys.readouterr().err
    close(typed(long("re (x1e-3),im (x1e-3)", 1e3 * np.sqrt(GAINS), ",0")), GAINS)
    close(typed(f"1.0e-06 * / {matrix(1e6 * GAINS)}"), GAINS)
    close(typed(f"A (x1e-6),B (x1e-6) / {matrix(1e6 * GAINS)}"), GAINS)
    close(typed(long("gain,factor", 1e6 * GAINS, ",1e-6")), GAINS)
    with pytest.raises(qm.InputError, match="differ in their units"):
        typed(f",A (x1e-6),A2 (x1e-3) / {NAMED_ROWS}")
    with pytest.raises(qm.InputError, match="no one factor"):
        typed(long("re (x1e-3),im", GAINS, ",0"), variable="re (x1e-3),im")


@pytest.mark.parametrize(
    "text",
    [
        *(long(text, 1e6 * GAINS) for text in ("gain x 1e6", "gain_e6", "gain_micro", "1000000*gain", "gain (10-6)")),
        *(f"# {text} / {matrix(1e6 * GAINS)}" for text in ("scaled by a million", "Faktor: 1e6", "in millionths")),
        *(f"{text} / {matrix(1e6 * GAINS)}" for text in ("gain (E-6)", "gain (µ)", "gain per 1000000", "gain (uW/W)")),
        long("gain,scale", 1e6 * GAINS, ",1e6"),
    ],
)
def test_other_factors_need_the_flag(text):
    for how in {}, {"scale": "power"}:
        with pytest.raises(qm.InputError, match="--factor"):
            typed(text, **how)
    close(typed(text, factor="1e-6", scale="power", **({} if "rx" in text else {"axes": "rx,tx"})), GAINS)


@pytest.mark.parametrize(
    "remark",
    [
        *("%%%% Channel gains %%%%", "% Gains %", "# results/0.1/run", "# oscillator 20 ppm", "# np.savetxt"),
        *("# tx_power_dbm = 23", "# Noise (dBm): -104", "# shadowing_db = 8", "# Gains | run 3 | indoor"),
        *("# Area 500 x 500 m", "# Table 2 (b)", "# 2 Tx-Rx pairs", "# Author: Wei Lin", "# Prx/Ptx", "# a\n" * 300),
    ],
)
def test_remarks_on_other_things_leave_the_numbers_alone(remark):
    with warnings.catch_warnings(action="ignore"):
        close(typed(f"{remark} / {ROWS}"), GAINS)
        close(typed(f"{remark} / # in dB / {matrix(DECIBELS)}"), GAINS)


@pytest.mark.parametrize("text", [f"# load in % / {ROWS}", long("gain,load", GAINS, ",%")])
def test_the_factor_of_something_else_is_not_applied(text):
    with pytest.raises(qm.InputError, match="--factor"):
        typed(text)


def test_amplitudes_and_powers_are_told_apart():
    for title in "Amplitudes / Power: 20 dBm", "sqrt(power gain)", "√gain", "gain^0.5", "‖h‖":
        close(typed(f"{title} / {matrix(np.sqrt(GAINS))}"), GAINS)
    close(typed(f"|h|^2 % / {matrix(100 * GAINS)}"), GAINS)
    close(typed(",MAG1,MAG2 / MAG1,1e-6,1e-8 / MAG2,3e-7,2e-6"), GAINS)
    for title in "Amplitudes of the power", "sqrt(|h|^2)":
        with pytest.raises(qm.InputError, match="both for amplitudes and for powers"):
            typed(f"{title} / {ROWS}")


@pytest.mark.parametrize("name", ["h.xlsx", "h.ods"])
def test_merged_headings_and_a_sheet_of_notes(name):
    across = pandas.MultiIndex.from_product([["Receiver"], ["A", "B"]])
    down = pandas.MultiIndex.from_product([["Transmitter"], ["A", "B"]])
    frame = pandas.DataFrame(GAINS.T, down, across)
    frame.to_excel(name)
    close(gains(name), GAINS)
    with pandas.ExcelWriter(name) as book:
        frame.to_excel(book)
        pandas.DataFrame([["Gains x1e-6"]]).to_excel(book, sheet_name="Read me", header=False, index=False)
    with pytest.warns(UserWarning, match="Read me: Gains x1e-6"):
        close(gains(name), GAINS)


@pytest.mark.parametrize("heading", ["gain (0.1 dB)", "gain_db_x10"])
def test_a_factor_on_decibels_needs_the_flag(heading):
    with pytest.raises(qm.InputError, match="--factor"):
        typed(long(heading, 10 * DECIBELS))
    close(typed(long(heading, 10 * DECIBELS), factor=0.1), GAINS)


@pytest.mark.parametrize("unit", ["(Np)", "(V/V)", "log10", "in furlongs", "dB/km", "dBi", "[a.u.]"])
def test_other_units_need_the_flag(unit):
    with pytest.raises(qm.InputError, match="name a unit.*--scale"):
        typed(long(f"gain {unit}", GAINS))
    close(typed(long(f"gain {unit}", GAINS), scale="power"), GAINS)


@pytest.mark.parametrize(
    ("label", "stored"),
    [
        *((label, np.sqrt(GAINS)) for label in ("abs_Tx{}", "|h{}|", "H_mag_{}", "Tx{} voltage gain")),
        ("PL_Tx{}_dB", -DECIBELS),
        ("Tx{} x1e-6", 1e6 * GAINS),
        ("Tx{} %", 100 * GAINS),
    ],
)
def test_what_all_labels_share_speaks_of_the_numbers(label, stored):
    close(typed(f"{label.format(1)},{label.format(2)} / {matrix(stored)}"), GAINS)


def test_numbers_beside_a_matrix_are_no_links(capsys):
    close(typed(f"Tx power (dBm),23, / Noise (dBm),-104, / ,A,B / {NAMED_ROWS}"), GAINS)
    assert "Noise (dBm): -104" in capsys.readouterr().err
    for below in ",,, / ,,,3e-6", ",,Sum,3e-6":
        with pytest.raises(qm.InputError, match="3e-6, apart from the matrix"):
            typed(f"1e-6,1e-8,, / 3e-7,2e-6,, / {below}")


@pytest.mark.parametrize("large", [False, True])
def test_the_flag_names_a_column_beside_known_ones(monkeypatch, large):
    monkeypatch.setattr(table_file, "_LARGE_BYTES", 0 if large else 10**9)
    text = "rx,tx,PRB,gain / 1,1,1,0.25 / 1,1,2,0.5 / 1,1,3,0.75"
    with pytest.raises(qm.InputError, match="duplicate.*--axes"):
        typed(text)
    assert typed(text, axes="rx,tx,subchannel").tolist() == [0.25, 0.5, 0.75]
    with pytest.warns(UserWarning, match="followed rather than --axes"):
        close(typed(long("gain", GAINS), axes="tx,rx"), GAINS)


def test_a_bare_power_may_be_either():
    with pytest.warns(UserWarning, match='"power".*read with the numbers as linear power gains'):
        close(typed(long("power", GAINS)), GAINS)
    close(typed(long("power gain", GAINS)), GAINS)


def test_decibels_that_are_denied():
    with pytest.raises(qm.InputError, match="--scale"):
        typed("# gains, not in dB / 2,0.5 / 0.1,3")


@pytest.mark.parametrize("large", [False, True])
def test_a_column_of_units(monkeypatch, large):
    monkeypatch.setattr(table_file, "_LARGE_BYTES", 0 if large else 10**9)
    close(typed(long("gain,Einheit", DECIBELS + 90, ",dB")), 1e9 * GAINS)
    close(typed("rx,tx,gain,unit / a,b,,dB / a,a,10,dB / b,a,-10,dB / b,b,20,dB"), np.array([[10, 0], [0.1, 100]]))
    with pytest.raises(qm.InputError, match="both 'dB' and 'linear'"):
        typed("rx,tx,gain,unit / 0,0,3,dB / 0,1,1,dB / 1,1,2,linear")


SENT = np.array([0.1, 0.2])  # watts, by transmitter
RECEIVED = GAINS * SENT
RECEIVED_DBM = 10 * np.log10(RECEIVED) + 30


@pytest.mark.parametrize(
    ("text", "how"),
    [
        (long("Received power (mW)", 1e3 * RECEIVED), {}),
        (long("p_w", RECEIVED), {}),
        (long("Prx [nW]", 1e9 * RECEIVED), {"scale": "power"}),
        (long("power (1e-9 W)", 1e9 * RECEIVED), {}),
        (long("level (dBW)", RECEIVED_DBM - 30), {"scale": "db"}),
        (long("rsrp_db", RECEIVED_DBM), {}),
        (long("Power in dB re 1 mW", RECEIVED_DBM), {}),
        (long("value,unit", RECEIVED_DBM, ",dBm"), {}),
        (long("rx_power_db", RECEIVED_DBM), {"scale": "dbm"}),
        (f"RSSI (dBm) / {matrix(RECEIVED_DBM)}", {"scale": "db"}),
        (f"Channel gains / RSSI (dBm) / {matrix(RECEIVED_DBM)}", {"scale": "db"}),
        (f"RSS_Tx1,RSS_Tx2 / {matrix(RECEIVED_DBM)}", {"scale": "db"}),
        (f"RSSI / rows: tx / {matrix(RECEIVED_DBM.T)}", {}),
        (matrix(RECEIVED_DBM), {"scale": "dBm"}),
    ],
)
def test_received_powers_need_the_transmit_power(text, how):
    with pytest.raises(qm.InputError, match="received powers, not gains.*--transmit-power"):
        typed(text, **how)
    close(typed(text, transmit_power=["100 mW", "200 mW"], **how), GAINS)


@pytest.mark.parametrize(
    ("text", "how", "words"),
    [
        (long("rx_power_db", RECEIVED_DBM), {}, "--scale dbm, dbw"),
        (long("rssi", RECEIVED_DBM + 200), {}, "--scale dbm, dbw"),
        (long("gain", GAINS), {}, "leave out --transmit-power"),
        (long("rssi_dbm", RECEIVED_DBM), {"scale": "power"}, "contradicts"),
        (long("power_mw", RECEIVED_DBM), {}, "negative values"),
        (long("rssi", RECEIVED_DBM), {"transmit_power": [1, 2, 3]}, "shape"),
        (long("rssi", RECEIVED_DBM), {"transmit_power": "20 dB"}, "its unit"),
    ],
)
def test_a_transmit_power_that_does_not_fit(text, how, words):
    with pytest.raises(qm.InputError, match=words):
        typed(text, **{"transmit_power": 1} | how)


def test_a_transmit_power_in_the_file_is_compared_with_the_flag():
    titled = f"RSSI (dBm) at Tx power 10 dBm / {matrix(DECIBELS + 10)}"
    close(typed(titled, transmit_power="10 mW"), GAINS)
    for text in titled, long("rssi_dbm,tx_power_dbm", DECIBELS, ",0"):
        with pytest.warns(UserWarning, match="--transmit-power is used in place of"):
            typed(text, transmit_power="20 dBm")


def test_gains_that_were_derived_from_powers_stay_gains():
    with pytest.warns(UserWarning, match='"RSSI .dBm." is at odds with the heading'):
        close(typed("RSSI (dBm) / " + long("gain_db", DECIBELS)), GAINS)
    with pytest.warns(UserWarning, match="also of received powers"):
        close(typed(f"Gains from RSSI (dB) / {matrix(DECIBELS)}", scale="db"), GAINS)
    with pytest.warns(UserWarning, match='file name "rssi"'):
        close(typed(matrix(DECIBELS), "rssi.csv", scale="db"), GAINS)
    savemat("h.mat", {"G_23dBm": GAINS})
    close(gains("h.mat"), GAINS)


def test_the_transmit_power_from_a_flag_a_variable_and_a_game_file(cli, tmp_path):
    savemat("h.mat", {"Prx_dBm": RECEIVED_DBM, "Ptx": SENT})
    close(gains("h.mat", transmit_power="@Ptx"), GAINS)
    close(gains("h.mat", transmit_power="@Ptx", select="rx=1,0,tx=1,0"), GAINS[::-1, ::-1])
    (tmp_path / "g.toml").write_text('[channels]\nfile = "h.mat"\ntransmit_power = ["0.1 W", "0.2 W"]\nfactor = 1')
    close(gains("g.toml"), GAINS)
    flags = "solve", "h.mat", "--noise", 1e-9, "--budget", 1, "--out", "r.npz"
    assert cli(*flags, "--scale", "db")[0] == 2
    status, _, errors = cli(*flags, "--transmit-power", "-10", "dBm")
    assert status == 0 and "received powers in dBm over a transmit power of 0.0001 W" in errors
    close(qm.load_game("r.npz").gains.squeeze(), RECEIVED / 1e-4)


def test_the_gains_to_a_protected_receiver_are_read_alike(tmp_path):
    def cap_gains(text, **more):
        (tmp_path / "cap.csv").write_text(text)
        game = qm.load_game("h.npy", noise=1, budget=1, cap=1, cap_gains={"file": "cap.csv", **more})
        return game.constraints[0].gains.ravel()

    np.save("h.npy", GAINS)
    close(cap_gains("gain (x1e-6)\n1\n2\n"), np.array([1e-6, 2e-6]))
    close(cap_gains("gain x 1e6\n1\n2\n", factor=1e-6), np.array([1e-6, 2e-6]))
    with pytest.raises(qm.InputError, match="received powers"):
        cap_gains("RSSI (dBm)\n-70\n-80\n", scale="db")


@pytest.mark.parametrize(
    ("text", "how"),
    [
        ("Path loss (dB) / 3,0 / 85,3", {}),
        ("Path loss (dB) / 3,-1 / 85,3", {}),
        ("3,0 / 85,3", {"scale": "loss_db"}),
        ("Gain (dB) / -60,-80,0 / -85,-62,-90 / -88,-91,-55", {}),
    ],
)
def test_zero_decibels_for_no_path(text, how):
    with pytest.warns(UserWarning, match="to receiver 0.*For no path, write -?inf"):
        typed(text, **how)


def test_zero_decibels_among_normalised_gains_and_no_path_as_advised():
    close(typed("Gain (dB) / 0,-30 / -40,0"), np.array([[1, 1e-3], [1e-4, 1]]))
    close(typed("Gain (dB) / 10,0 / -10,10"), np.array([[10, 1], [0.1, 10]]))
    close(typed("Path loss (dB) / 60,inf / ,60"), 1e-6 * np.eye(2))


def test_the_axes_as_sionna_names_them():
    response = np.sqrt(GAINS)[None, :, None, :, None, None, None] * np.ones((3, 1, 1, 1, 1, 1, 4)) * 1j
    np.save("h.npy", response)
    axes = "batch_size,num_rx,num_rx_ant,num_tx,num_tx_ant,num_ofdm_symbols,fft_size"
    close(gains("h.npy", axes=axes, select="batch_size=1"), np.dstack([GAINS] * 4))
    close(gains("h.npy", axes=axes, select="draw=1,fft_size=2,num_rx=0-1"), GAINS)
    close(typed(long("gain,num_tx", GAINS, ",2")), GAINS)  # In a table it is a count.
