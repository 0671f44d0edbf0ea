"""A matrix that is passed over may have been the channels, so it is named."""

import h5py
import numpy as np
import pytest
from matlab_writer import cell, save_mat

import qvimodels as qm
from qvimodels.files.channels.variable_choice import pick_variable

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = np.eye(4) + 0.1
WIDE = np.ones((4, 8))
formats = pytest.mark.parametrize("name", ["v7.mat", "v7.3.mat", "h.npz", "h.h5", "octave.txt"])


def save(path, **arrays):
    if path.suffix == ".mat":
        save_mat(path, path.stem, **arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        with path.open("w") as file:
            for name, array in arrays.items():
                print(f"# name: {name}\n# type: matrix\n# ndims: {array.ndim}\n", *array.shape, file=file)
                print(*array.ravel("F"), sep="\n", file=file)
    return path


def gains(path, **how):
    return qm.load_game(path, noise=1, budget=1, quiet=True, **how).gains.squeeze()


@formats
def test_a_precoder_is_not_taken_in_silence(tmp_path, name):
    path = save(tmp_path / name, H=WIDE, W=SQUARE)
    with pytest.warns(UserWarning, match=r"W \(4 x 4\) in .* not H \(4 x 8\).*--variable W"):
        assert np.array_equal(gains(path), SQUARE)
    assert np.array_equal(gains(path, variable="W"), SQUARE)


@formats
def test_an_array_with_more_axes_than_were_named(tmp_path, name):
    with pytest.warns(UserWarning, match=r"not H \(4 x 4 x 3\)"):
        gains(save(tmp_path / name, H=np.ones((4, 4, 3)), W=SQUARE), axes="rx,tx")


@formats
def test_scalars_vectors_and_parts_are_no_rivals(tmp_path, name):
    path = save(tmp_path / name, H_re=0.6 * SQUARE, H_im=0.8 * SQUARE, f=np.ones((1, 8)), seed=np.ones((1, 1)))
    np.testing.assert_allclose(gains(path), SQUARE**2)


def test_nor_are_the_entries_of_a_cell_or_a_saved_game(tmp_path):
    path = save(tmp_path / "v7.mat", H=cell(SQUARE, 2 * SQUARE), mask=WIDE > 0)
    game = qm.load_game(path, noise=np.ones((4, 2)), budget=1, quiet=True)
    qm.save_game(game, tmp_path / "game.npz")
    assert np.array_equal(qm.load_game(tmp_path / "game.npz").gains, np.dstack([SQUARE, 2 * SQUARE]))


def test_nor_is_a_matrix_that_has_another_use(tmp_path):
    path = save(tmp_path / "h.npz", H=SQUARE, floor=WIDE)
    assert pick_variable(path, None, None, used_otherwise=["floor"]).name == "H"


def test_a_variable_that_cannot_be_read_is_named(tmp_path):
    path = save(tmp_path / "v7.3.mat", H=cell(SQUARE), W=SQUARE)
    with h5py.File(path, "r+") as file:
        file["H"][0, 0] = h5py.Reference()
    with pytest.warns(UserWarning, match=r"not H \(which could not be read\)"):
        gains(path)


def test_a_matrix_that_is_named_as_the_noise_is_no_rival(tmp_path):
    noise = np.arange(1.0, 7).reshape(2, 3)
    np.savez(tmp_path / "h.npz", H=np.eye(2)[:, :, None] * np.ones(3), N0=noise)
    assert np.array_equal(qm.load_game(tmp_path / "h.npz", noise="@N0", budget=1).noise, noise)
