"""HDF5 as radios, C programs and Octave write it."""

import h5py
import numpy as np
import pytest
from scipy.sparse import csc_array

import qvimodels as qm
from qvimodels.files.channels.variable_choice import named_variable
from qvimodels.files.formats.variable import read_part

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CUBE = np.arange(1, 37).reshape(3, 3, 4) / 100 + np.eye(3)[:, :, None]
RESPONSE = np.array([[30_000 - 200j, 3 + 4j], [-5j, 20_000 + 7j]])
formats = pytest.mark.parametrize("name", ["h.h5", "h.npy", "h.npz"])


def gains(path, **how):
    return qm.load_game(path, noise=1, budget=1, quiet=True, **how).gains.squeeze()


def values(path, name):
    return read_part(path, named_variable(path, "the array" if path.suffix == ".npy" else name))


def save(path, array):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["H"] = array
    elif path.suffix == ".npz":
        np.savez(path, H=array)
    else:
        np.save(path, array)
    return path


@pytest.mark.parametrize("outer", [0, 1, 2])
def test_elements_that_are_arrays(tmp_path, outer):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        dataset = file.create_dataset("H", CUBE.shape[:outer], np.dtype((float, CUBE.shape[outer:])))
        dataset.id.write(h5py.h5s.ALL, h5py.h5s.ALL, CUBE, dataset.id.get_type())
    assert np.array_equal(gains(tmp_path / "h.h5"), CUBE)
    assert np.array_equal(gains(tmp_path / "h.h5", select="rx=1,2,tx=1,2,subchannel=3"), CUBE[1:, 1:, 3])


@formats
@pytest.mark.parametrize(("kind", "step"), [("<i2", 1), (">f8", -1)])
@pytest.mark.parametrize("pair", ["I Q", "i q", "re im", "Real Imag", "r i", "h_re h_im", "realpart imagpart"])
def test_pairs_are_complex_in_either_order(tmp_path, name, pair, kind, step):
    real, imaginary = pair.split()
    samples = np.empty((2, 2), [(real, kind), (imaginary, kind)][::step])
    samples[real] = RESPONSE.real
    samples[imaginary] = RESPONSE.imag
    assert values(save(tmp_path / name, samples), "H").tolist() == RESPONSE.tolist()


@formats
def test_pairs_of_arrays(tmp_path, name):
    samples = np.array([(0.6 * row, 0.8 * row) for row in CUBE], [("I", float, (3, 4)), ("Q", float, (3, 4))])
    np.testing.assert_allclose(gains(save(tmp_path / name, samples), select="subchannel=2"), CUBE[:, :, 2] ** 2)


@formats
@pytest.mark.parametrize("fields", ["rssi id", "rx ix", "range index", "h_re g_im", "re im time", "mag phase"])
def test_other_fields_are_never_a_pair(tmp_path, name, fields):
    path = save(tmp_path / name, np.ones((2, 2), [(field, float) for field in fields.split()]))
    with pytest.raises(qm.InputError, match=f"fields {fields.replace(' ', ', ')} are not a real.*Save the field"):
        gains(path)


def octave(parent, name, kind, value=None):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_(kind)
    return group.create_group("value") if value is None else group.create_dataset("value", data=value.T)


def octave_cell(parent, name, entries):
    inside = octave(parent, name, "cell")
    inside["dims"] = entries.shape[1::-1]
    for place, entry in enumerate(entries.swapaxes(0, 1).reshape(-1, *entries.shape[2:])):
        octave(inside, f"_{place}", "matrix", entry)


def test_cells_and_struct_arrays_from_octave(tmp_path):
    matrices = np.moveaxis(CUBE, 2, 0)[None]
    with h5py.File(tmp_path / "cell.h5", "w") as file:
        octave_cell(file, "H", matrices)
        octave(file, "title", "sq_string", np.full((3, 3), 65, "i1"))
    with h5py.File(tmp_path / "struct.h5", "w") as file:
        octave_cell(octave(octave(file, "run", "scalar struct"), "tone", "struct"), "G", matrices)
    with h5py.File(tmp_path / "pairs.h5", "w") as file:
        octave_cell(file, "H", CUBE.reshape(3, 4, 1, 3))
    assert gains(tmp_path / "cell.h5").tolist() == gains(tmp_path / "struct.h5").tolist() == CUBE.tolist()
    for file, name in ("cell.h5", "H{2}"), ("cell.h5", "H._1"), ("struct.h5", "run.tone(2).G"):
        assert np.array_equal(gains(tmp_path / file, variable=name), CUBE[:, :, 1])
    assert np.array_equal(values(tmp_path / "pairs.h5", "H"), CUBE.reshape(3, 4, 3))


def test_a_sparse_matrix_from_octave(tmp_path):
    matrix = csc_array([[1, 0, 0.25], [0.5, 2, 0], [0, 0, 3]])
    with h5py.File(tmp_path / "h.h5", "w") as file:
        inside = octave(file, "H", "sparse matrix")
        octave(file, "none", "matrix", np.array([0, 0])).parent.attrs["OCTAVE_EMPTY_MATRIX"] = np.uint8(1)
        inside.update(nr=3, nc=3, nz=matrix.nnz)
        inside.update(cidx=matrix.indptr[:, None], ridx=matrix.indices[:, None], data=matrix.data[:, None])
    assert np.array_equal(gains(tmp_path / "h.h5"), matrix.toarray())
    with pytest.raises(qm.InputError, match="it is empty"):
        values(tmp_path / "h.h5", "none")
