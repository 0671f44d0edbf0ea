"""Files as researchers have them: each is read as the right numbers, or refused with the choices."""

import json
import warnings

import h5py
import numpy as np
import pandas
import pytest
from matlab_writer import save_mat
from reference import ROOT
from scipy.io import savemat
from scipy.sparse import csc_array

import qvimodels as qm
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.formats.variable import read_part
from qvimodels.files.tables import table_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOSSES, PLAIN = [[1e-6, 1e-9], [10**-8.5, 10**-6.2]], [[1, 0.5], [0.01, 1]]
CUBE = np.arange(1, 37).reshape(3, 3, 4) / 100 + np.eye(3)[:, :, None]
MATLAB = ROOT.parent / "shared" / "data" / "matlab"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gains(name, **how):
    return qm.load_game(name, **{"noise": 1, "budget": 1} | how).gains.squeeze()


def typed(text, name="h.csv", **how):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text.replace(" / ", "\n") + "\n")
    return gains(name, **how)


def long(heading, *cells):
    return " / ".join([f"rx,tx,{heading}", *map("{},{}".format, ["1,1", "1,2", "2,1", "2,2"], cells)])


@pytest.mark.parametrize(
    ("text", "how", "right"),
    [
        *(
            (f"{title} / 60,90 / 85,62", {}, LOSSES)
            for title in ("Path loss (dB)", "PL_dB", "FSPL_dB", "# attenuation in dB", "Pathloss [dB],", "Loss,dB")
        ),
        ("Path loss (dB) / 60 90 / 85 62", {}, LOSSES),
        ("Loss (dB) / 60 90 / 85 62", {}, LOSSES),
        ("60,90 / 85,62 / All values are path losses in dB", {}, LOSSES),
        ("PL (dB),a,b / a,60,90 / b,85,62", {}, LOSSES),
        ("60,90 / 85,62", {"scale": "loss_db"}, LOSSES),
        ("Gain (dB) / -60,-90 / -85,-62", {}, LOSSES),
        ("Gains at an SNR of 10 dB, path loss exponent 3 / 1,0.5 / 0.01,1", {}, PLAIN),
        *((long(name, 60, 90, 85, 62), {}, LOSSES) for name in ("PL_dB", "FSPL_dB", "pathlossdb", "PathLoss(dB)")),
        (long("loss_db", 60, 90, 85, 62), {"scale": "db"}, LOSSES),
        (long("loss_db", -60, -90, -85, -62), {"scale": "db"}, LOSSES),
        ("Path loss in dB / " + long("value", 60, 90, 85, 62), {}, LOSSES),
        *((long(name, 1, 0.5, 0.01, 1), {}, PLAIN) for name in ("magnitude_squared", "|h|^2", "abs_h_sq", "|h|²")),
        *((long(name, 1, 0.5**0.5, 0.1, 1), {}, PLAIN) for name in ("magnitude", "|h|", "abs(h)")),
        *((long(name, 1, 0.5, 0.01, 1), {"scale": "power"}, PLAIN) for name in ("amplitude", "gain_db", "loss")),
        (long("h_real,h_imag,tx_power", "1,0,9", "0.5,0.5,9", "0,0.1,9", "0,1,9"), {}, PLAIN),
        (long("I,Q", "1,0", "0.5,0.5", "0,0.1", "0,1"), {"variable": "I,Q"}, PLAIN),
        (long("beta,distance", "1,9", "0.5,9", "0.01,9", "1,9"), {}, PLAIN),
        (long("beta,power", "1,9", "0.5,9", "0.01,9", "1,9"), {"variable": "beta"}, PLAIN),
        (",Rx1,Rx2 / Tx1,1,0.01 / Tx2,0.5,1", {}, PLAIN),
        (",Tx1,Tx2 / Rx1,1,0.5 / Rx2,0.01,1", {}, PLAIN),
        (",to B,to A / from B,1,0.01 / from A,0.5,1", {}, PLAIN),
        ("link,Rx1,Rx2 / ,1,0.01 / ,0.5,1", {}, PLAIN),
        ("Receiver 1,Receiver 2 / 1,0.01 / 0.5,1", {}, PLAIN),
        (",Rx2,Rx1 / Tx1,0.01,1 / Tx2,1,0.5", {}, PLAIN),
        ("# rows rx, columns tx / 1 0.5 / 0.01 1", {}, PLAIN),
        ("# rows rx, columns tx / 1,0.5 / 0.01,1", {}, PLAIN),
        *(
            (f"# {title} / 1 0.01 / 0.5 1", {}, PLAIN)
            for title in ("rows: tx", "tx by rx", "rx in columns", "G[tx, rx]")
        ),
        ("# rx tx gain / 0 0 1 / 0 1 0.5 / 1 0 0.01 / 1 1 1", {}, PLAIN),
        ("# rx,tx,gain / 0 0 1 / 0 1 0.5 / 1 0 0.01 / 1 1 1", {}, PLAIN),
        *((f"1,{gap} / 0.01,1", {}, [[1, 0], [0.01, 1]]) for gap in ("", "NaN", "nan")),
        ("a,b / 1, / ,1", {}, np.eye(2)),
        ("Path loss (dB) / 60,NaN / ,60", {}, 1e-6 * np.eye(2)),
        ("9,9,9,9 / 1,0.5,0.01,1", {"axes": "draw,rx*tx", "select": "draw=1"}, PLAIN),
        ("1,0.01,0.5,1", {"axes": "draw,tx,rx"}, PLAIN),
    ],
)
def test_text_is_read_as_it_says(text, how, right):
    np.testing.assert_allclose(typed(text, **how), right)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (long("beta,power", "1,9", "0.5,9", "0.01,9", "1,9"), "beta, power.*--variable"),
        (long("beta,antenna_gain,tx_power,x", *["1,9,9,9"] * 4), "beta, x"),
        (long("tx_power", 1, 1, 1, 1), "no column is plainly"),
        (long("L_dB", 60, 90, 85, 62), "may be losses.*loss_db"),
        (long("pathloss_db", -60, -90, -85, -62), "no positive value"),
        ("Path loss / 60,90 / 85,62", "loss without a unit"),
        ("Gains, converted from dB / 1,0.5 / 0.01,1", "between 0 and 1"),
        ("# rows are rx / ,Rx1,Rx2 / Tx1,1,0.5 / Tx2,0.01,1", "--axes rx,tx or --axes tx,rx"),
        ("Receivers / 1,0.5 / 0.01,1", "--axes tx,rx"),
        ("NaN,0.5 / 0.01,1", "no direct gain"),
    ],
)
def test_doubt_is_refused_with_the_choices(text, words):
    with pytest.raises(qm.InputError, match=words):
        typed(text)


def test_the_name_of_a_variable_or_a_file():
    savemat("h.mat", {"pathloss_dB": [[60.0, 90], [85, 62]]})
    np.save("pathloss.npy", [[60.0, 90], [85, 62]])
    for name in "h.mat", "pathloss.npy":
        np.testing.assert_allclose([gains(name, scale="db"), gains(name, scale="loss_db")], [LOSSES, LOSSES])
        with pytest.raises(qm.InputError, match="--scale loss_db"):
            gains(name)


def test_what_is_read_as_before_but_looks_wrong_draws_a_warning():
    np.save("h.npy", np.eye(2)[:, :, None] * np.ones(1000))
    with pytest.warns(UserWarning, match="1,000 subchannels.*rx,tx,draw"):
        assert gains("h.npy").shape == (2, 2, 1000)
    gains("h.npy", axes="rx,tx,subchannel")
    with pytest.warns(UserWarning, match=r"\+90 dB"):
        typed("90,60 / 62,85", scale="db")
    with pytest.warns(UserWarning, match=r"\+20 dB"):
        typed("90,60 / 62,85", noise="-104 dBm")
    with pytest.warns(UserWarning, match=r"rows \(BS1, ...\) are taken as receivers"):
        typed(",UE1,UE2 / BS1,1,0.5 / BS2,0.01,1")


def test_selection_by_label():
    text = " / ".join(["rx,tx,channel,gain", *(f"a,a,{n},{n / 100}" for n in range(11, 27))])
    with pytest.warns(UserWarning, match="subchannel=11 is the one labelled 22.*label:11"):
        assert typed(text, select="subchannel=11") == 0.22
    assert typed(text, select="subchannel=label:11,24-26").tolist() == [0.11, 0.24, 0.25, 0.26]
    for select, words in ("subchannel=20", "labels them 11 to 26"), ("subchannel=label:3", "label of subchannel"):
        with pytest.raises(qm.InputError, match=words):
            typed(text, select=select)


def test_hdf5_by_its_author(capsys):
    with h5py.File("octave.h5", "w") as file:
        file["H/type"], file["H/value"], file["H"].attrs["OCTAVE_NEW_FORMAT"] = np.bytes_("matrix"), CUBE.T, 1
    assert np.array_equal(gains("octave.h5", variable="H"), CUBE) and "as Octave shows" in capsys.readouterr().err
    with h5py.File("stamped.h5", "w") as file:  # As the HDF5 library writes it by default, for h5write among others.
        file.create_dataset("H", data=np.transpose(PLAIN), track_times=True)
    with pytest.warns(UserWarning, match="h5write"):
        gains("stamped.h5")
    assert gains("stamped.h5", axes="tx,rx").tolist() == PLAIN
    with h5py.File("labelled.h5", "w") as file:
        file["H"] = CUBE.T
        for axis, name in zip(file["H"].dims, ("subcarrier", "tx", "rx"), strict=True):
            axis.label = name
    assert np.array_equal(gains("labelled.h5"), CUBE)


@pytest.mark.skipif(not MATLAB.is_dir(), reason="needs the shared data")
def test_files_that_matlab_wrote():
    assert gains(MATLAB / "string_v7.mat").tolist() == [[1, 0.1], [0.3, 2]]
    old, new = (
        {each.name: read_part(path, each) for each in list_variables(path) if each.numeric and 0 not in each.shape}
        for path in (MATLAB / "basic_v7.mat", MATLAB / "basic_v73.mat")
    )
    assert (
        old.keys() - {"sparse_logical"} == new.keys() >= {"sparse_complex", "struct_array(2).id", "struct_scalar.data"}
    )
    assert any("{" in name for name in old) and all(np.array_equal(old[name], new[name]) for name in new)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_cells_struct_arrays_and_sparse_matrices(version):
    def saved(value):
        save_mat("h.mat", version, H=value)
        return "h.mat"

    cells, structs = np.empty((1, 3), object), np.empty((1, 3), [("G", object)])
    for n in range(3):
        cells[0, n] = structs["G"][0, n] = CUBE[:, :, n].copy()
    assert np.array_equal(gains(saved(cells)), CUBE[:, :, :3]) and np.array_equal(gains(saved(structs)), CUBE[:, :, :3])
    assert np.array_equal(gains(saved(cells), variable="H{2}"), CUBE[:, :, 1])
    assert np.array_equal(gains(saved(structs), variable="H(3).G"), CUBE[:, :, 2])
    pairs = np.empty((3, 3), object)
    for k, i in np.ndindex(3, 3):
        pairs[k, i] = CUBE[k, i][None].copy()
    assert np.array_equal(gains(saved(pairs)), CUBE) and gains(saved(csc_array(PLAIN))).tolist() == PLAIN


OCTAVE = """# Created by Octave 8.4.0, Mon Jan 01 00:00:00 2024 UTC
# name: note
# type: string
# elements: 1
# length: 3
1 2


# name: H
# type: matrix
# ndims: 3
 2 2 1
 1
 0.01
 0.5
 1


# name: run
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: R
# type: complex matrix
# rows: 2
# columns: 2
 (1,0) (0.5,0.5)
 (0,0.1) (0,-1)


# name: C
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: sparse matrix
# nnz: 4
# rows: 2
# columns: 2
1 1 1
2 1 0.01
1 2 0.5
2 2 1
"""


def test_version_4_ascii_and_octave():
    savemat("four.mat", {"H": np.array(PLAIN), "note": "x"}, format="4")
    np.savetxt("ascii.mat", PLAIN, fmt="%16.7e")
    assert gains("four.mat").tolist() == gains("ascii.mat").tolist() == PLAIN
    for name, variable in ("o.mat", "H"), ("o.txt", "run.R"), ("workspace", "run.C{1}"):
        np.testing.assert_allclose(typed(OCTAVE, name, variable=variable), PLAIN)
    with pytest.raises(qm.InputError, match="truncated"):
        typed(OCTAVE[:-8], "o.mat", variable="H")


@pytest.mark.parametrize("name", ["h.xlsx", "h.ods"])
def test_spreadsheets(name):
    rows = [(k, i, n + 11, CUBE[k, i, n]) for k, i, n in np.ndindex(CUBE.shape)]
    with pandas.ExcelWriter(name) as book:
        pandas.DataFrame([[60, 85], [90, 62]], ["Tx1", "Tx2"], ["Rx1", "Rx2"]).to_excel(book, sheet_name="Loss dB")
        pandas.DataFrame(rows, columns=["rx", "tx", "channel", "gain"]).to_excel(book, sheet_name="all", index=False)
    np.testing.assert_allclose(gains(name, variable="Loss dB"), LOSSES)
    np.testing.assert_allclose([gains(name, variable="all"), gains(name, variable="all/gain")], [CUBE, CUBE])
    with pytest.raises(qm.InputError, match="several sheets.*Loss dB, all"):
        gains(name)


def test_real_and_imaginary_parts_and_flattened_draws():
    real, imaginary = 0.6 * np.sqrt(CUBE), -0.8 * np.sqrt(CUBE)
    savemat("named.mat", {"H_re": real, "H_im": imaginary})
    np.savez("two.npz", a=real, b=imaginary)
    np.save("last.npy", np.stack([real, imaginary], -1))
    np.save("rows.npy", [0 * CUBE.ravel(), CUBE.ravel()])
    savemat("rows.mat", {"H": [CUBE.ravel("F")] * 2})
    for found in (
        gains("named.mat"),
        gains("two.npz", variable="a,b"),
        gains("last.npy", axes="rx,tx,subchannel,complex"),
        gains("rows.npy", axes="draw,rx*tx*subchannel=4", select="draw=1"),
        gains("rows.mat", axes="draw,subchannel*tx*rx=3", select="draw=1"),
    ):
        np.testing.assert_allclose(found, CUBE)
    for name, axes, words in (
        ("last.npy", None, "rx,tx,subchannel,complex"),
        ("rows.npy", "draw,rx*tx*subchannel", "sizes open"),
        ("rows.npy", "draw,rx*tx*subchannel=5", "does not divide"),
        ("rows.mat", "draw,rx,tx", r"draw,tx\*rx"),
    ):
        with pytest.raises(qm.InputError, match=words):
            gains(name, axes=axes)


def test_powers_from_the_same_file_and_a_cap(cli):
    savemat("h.mat", {"H": CUBE, "noise_dBm": 30.0, "P": [1.0, 2, 3], "Pc": 50.0, "sigma": 1.0, "g": [1.0, 1, 1]})
    how = {"noise": "@noise_dBm", "budget": "@P", "circuit_power": "@Pc:mW"}
    game = qm.load_game("h.mat", select="rx=2,0,tx=2,0", **how)
    assert (game.noise.max(), game.budget.tolist(), game.circuit_power.tolist()) == (1, [3, 1], [0.05, 0.05])
    with pytest.raises(qm.InputError, match="sigma.*standard deviation"):
        qm.load_game("h.mat", **how | {"noise": "@sigma"})
    flags = "--noise", "@noise_dBm", "--budget", "@P", "--cap", "30dBm"
    status, out, errors = cli("solve", "h.mat", *flags, "--cap-gains", "@g", "--json", "--plot", "p.eps")
    assert status == 0 and np.sum(json.loads(out)["power"]) == pytest.approx(1) and "noise_dBm in dBm" in errors
    with open("p.eps", "rb") as file:
        assert file.read(30).startswith(b"%!PS-Adobe-3.0 EPSF")
    assert "--cap-gains" in cli("solve", "h.mat", *flags)[2]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "\ufeffMeasured, twice\r\n" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "# " + text.replace(",", " "),
        lambda text: text.replace("\nn1,n2,3,", "\n\nn1,n2,3,NaN\nn1,n2,999,"),
        lambda text: text.replace("\nn9,n2,3,", "\nn9,n2,4,"),
        lambda text: text.replace("\nn9,n2,3,", "\n# a remark\n n9 ,n2,3,"),
        lambda text: text.replace("\nn9,n2,3,", "\nn9,n2,3,7,"),
        lambda text: text[: text.rindex(",")],
    ],
)
def test_a_large_table_is_read_as_a_small_one_is(change, monkeypatch):
    values = np.random.default_rng(0).random((12, 12, 60)) + 9 * np.eye(12)[:, :, None]
    rows = (f"n{k},n{i},{n},{float(values[k, i, n])!r}" for k, i, n in np.ndindex(values.shape))
    text, outcomes = "\n".join(["rx,tx,subchannel,gain", *rows]), []
    assert np.array_equal(typed(text), values) and len(text) > table_file._LARGE_BYTES
    for least in table_file._LARGE_BYTES, 10**9:
        monkeypatch.setattr(table_file, "_LARGE_BYTES", least)
        try:
            with warnings.catch_warnings(action="ignore"):
                outcomes.append(typed(change(text)).tolist())
        except qm.InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
