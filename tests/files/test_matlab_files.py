"""What MATLAB files can hold beside the channels, and around them."""

import struct

import h5py
import numpy as np
import pytest
from matlab_writer import cell, classed, save_mat
from reference import ROOT
from scipy.io import savemat
from scipy.sparse import csc_array

import qvimodels as qm
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.formats.variable import read_part

GAINS = np.array([[1, 0.5], [0.01, 2]])
RESPONSE = np.array([[1, 0.5j], [0.1, 1 - 1j]])
MATLAB = ROOT.parent / "shared" / "data" / "matlab"
versions = pytest.mark.parametrize("version", ["v7", "v7.3"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.mat"


def arrays(path):
    return {each.name: read_part(path, each) for each in list_variables(path) if each.numeric}


def gains(path, **how):
    return qm.load_game(path, noise=1, budget=1, quiet=True, **how).gains[:, :, 0]


@versions
def test_nested_values_keep_their_class(path, version):
    right = {
        "run.H": RESPONSE,
        "run.deep{1}{1}": np.array([[200, -3]], "int16"),
        "run.deep{2}.S": RESPONSE * np.eye(2),
        "run.zeros": np.zeros((2, 3)),
        "run.none": np.empty((0, 3)),
    }
    run = {
        "title": "größe",
        "mask": np.eye(2, dtype=bool),
        "sparse_mask": csc_array(np.eye(2, dtype=bool)),
        "deep": cell(cell(right["run.deep{1}{1}"]), {"S": csc_array(right["run.deep{2}.S"])}),
        "zeros": csc_array((2, 3)),
        "none": np.empty((0, 3)),
        "H": RESPONSE,
    }
    save_mat(path, version, run=run)
    found = arrays(path)
    assert found.keys() == right.keys()
    for name, values in right.items():
        np.testing.assert_array_equal(found[name], values, strict=True)


@versions
def test_an_empty_array_is_no_rival_to_a_single_gain(path, version):
    save_mat(path, version, g=np.array([[3.0]]), unused=np.empty((0, 0)))
    assert gains(path).tolist() == [[3]]


def element(kind, data, order="<"):
    return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(kind, shape, name, *parts, order="<"):
    """By hand, from MathWorks' description of the format. An object has no shape."""
    flags = element(6, struct.pack(f"{order}II", kind, 0), order)
    sizes = element(5, struct.pack(f"{order}2i", *shape), order) if shape else b""
    return element(14, flags + sizes + element(1, name, order) + b"".join(parts), order)


def write(path, *arrays, order="<"):
    path.write_bytes(b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}2H", 0x100, 0x4D49) + b"".join(arrays))


@pytest.mark.parametrize("order", "<>")
def test_doubles_stored_as_bytes_do_not_overflow(path, order):
    write(path, array(6, (2, 2), b"H", element(2, bytes([200, 1, 2, 100]), order), order=order), order=order)
    assert (arrays(path)["H"] ** 2).tolist() == [[40_000, 4], [1, 10_000]]


def test_objects_and_odd_text_hide_nothing(path):
    matrix = element(9, GAINS.tobytes("F"))
    string = element(1, b"MCOS"), element(1, b"string"), array(13, (1, 1), b"", element(6, bytes(4)))
    emoji = array(4, (1, 2), b"", element(17, "📡".encode("utf-16-le")))
    handle = array(16, (1, 1), b"", array(6, (2, 2), b"", matrix))
    entries = array(17, None, b"", *string), emoji, handle, element(14, b""), array(6, (2, 2), b"", matrix)
    write(path, array(17, None, b"title", *string), array(1, (1, 5), b"c", *entries))
    assert gains(path).tolist() == gains(path, variable="c{5}").tolist() == GAINS.tolist()
    with pytest.raises(qm.InputError, match="title in h.mat does not hold numbers: it is of class string"):
        gains(path, variable="title")


@pytest.mark.parametrize(
    "bad", [element(15, b"not zlib"), array(1, (10**5, 10**5), b"c"), array(1, (1, 2), b"c", element(14, b""))]
)
def test_a_damaged_variable_hides_no_other(path, bad):
    write(path, bad, array(6, (2, 2), b"H", element(9, GAINS.tobytes("F"))))
    assert gains(path, variable="H").tolist() == GAINS.tolist()


@pytest.mark.parametrize("values", [element(9, bytes(32)) + bytes(16), element(200, bytes(32))], ids=["long", "type"])
def test_damaged_values_are_refused(path, values):
    write(path, array(6, (2, 2), b"H", values))
    with pytest.raises(qm.InputError, match="damaged"):
        gains(path)


def test_damaged_columns_of_a_sparse_matrix_are_refused(path):
    column_starts = element(5, struct.pack("<3i", 0, 10**9, 0))
    write(path, array(5, (2, 2), b"H", element(5, b""), column_starts, element(9, b"")))
    with pytest.raises(qm.InputError, match="damaged"):
        gains(path)


def test_sparse_and_complex_in_version_4(path):
    savemat(path, {"S": csc_array(GAINS), "R": RESPONSE}, format="4")
    assert arrays(path)["S"].tolist() == GAINS.tolist()
    assert arrays(path)["R"].tolist() == RESPONSE.tolist()


def test_cycles_and_huge_sizes_in_version_73_hide_nothing(path):
    save_mat(path, "v7.3", H=GAINS, run={}, S=csc_array(GAINS))
    with h5py.File(path, "r+") as file:
        loop = classed(file.create_dataset("loop", (1, 1), h5py.ref_dtype), "cell")
        loop[0, 0] = loop.ref
        file["run/again"] = file["run"]
        file["elsewhere"] = h5py.ExternalLink("other.h5", "H")
        classed(file.create_dataset("huge", (10**4, 10**4), h5py.ref_dtype, chunks=(4, 4)), "cell")
        file["S/ir"][0] = 10**9
    assert gains(path, variable="H").tolist() == GAINS.tolist()
    for name, words in ("loop{1}", "itself"), ("run.again", "itself"), ("huge", "too large"), ("S", "indices"):
        with pytest.raises(qm.InputError, match=words):
            gains(path, variable=name)


def test_cells_that_share_cells_do_not_multiply(path, monkeypatch):
    monkeypatch.setattr("qvimodels.files.formats.hdf5_items._MOST_REPEATED_ENTRIES", 50)
    save_mat(path, "v7.3", H=GAINS)
    with h5py.File(path, "r+") as file:
        inner = file["H"]
        for name in *(f"#refs#/{level}" for level in range(40)), "tree":
            inner = classed(file.create_dataset(name, data=[[inner.ref, inner.ref]], dtype=h5py.ref_dtype), "cell")
    assert len(list_variables(path)) < 200
    assert gains(path, variable="H").tolist() == GAINS.tolist()


@pytest.mark.skipif(not MATLAB.is_dir(), reason="needs the shared data")
def test_the_strings_that_matlab_wrote_are_named():
    notes = {each.name: each.note for each in list_variables(MATLAB / "string_v7.mat") if not each.numeric}
    assert notes == dict.fromkeys(["string_scalar", "string_array", "string_empty"], "it is of class string")
