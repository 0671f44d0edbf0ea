import json
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import reference
from numpy.lib import format as npy
from reference import DATA, needs_data
from scipy.io import savemat

import qvimodels as qm

RNG = np.random.default_rng(0)
H = (RNG.normal(size=(3, 3, 5)) + 1j * RNG.normal(size=(3, 3, 5))) * np.where(np.eye(3), 1, 0.2)[:, :, None]
GAINS = np.abs(H) ** 2


def gains_of(path, **how):
    return qm.load_game(path, noise=1, budget=1, quiet=True, **how).gains


def save_v73(path, **arrays):
    """As MATLAB writes it: HDF5 behind a header of 512 bytes, with axes reversed and complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            stored = stored.view([("real", float), ("imag", float)]) if np.iscomplexobj(array) else stored
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.ones((4, 4), np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save(path, array):
    if path.name.endswith("73.mat"):
        save_v73(path, H=array, frequency=np.ones((1, 5)))
    elif path.suffix == ".mat":
        savemat(path, {"H": array, "frequency": np.arange(5.0), "note": "text"}, do_compression=True)
    elif path.suffix == ".npy":
        np.save(path, array)
    elif path.suffix == ".npz":
        np.savez(path, H=array, frequency=np.arange(5.0))
    else:
        with h5py.File(path, "w") as file:
            file["run/H"], file["run/frequency"] = array, np.arange(5.0)
    return path


formats = pytest.mark.parametrize("name", ["h.mat", "h73.mat", "h.npy", "h.npz", "h.h5"])


@formats
@pytest.mark.parametrize(
    ("array", "how"),
    [
        (H, {}),
        (GAINS, {}),
        (np.abs(H), {"scale": "amplitude"}),
        (10 * np.log10(GAINS), {"scale": "dB"}),
        (H.transpose(2, 1, 0), {"axes": "subchannel,tx,rx"}),
        (np.stack([0 * H, H]).transpose(2, 0, 3, 1), {"axes": "tx, draw, subcarrier, receiver", "select": "draw=1"}),
        (np.concatenate([H[::-1], 0 * H]), {"axes": "user,tx,subchannel", "select": {"user": [2, 1, 0]}}),
        (np.stack([H, 0 * H], axis=-1), {"axes": ["rx", "tx", "subchannel", "antenna"], "select": ["antenna=0"]}),
    ],
)
def test_every_layout_in_every_format(tmp_path, name, array, how):
    np.testing.assert_allclose(gains_of(save(tmp_path / name, array), **how), GAINS, rtol=1e-12)


@formats
def test_no_subchannel_axis(tmp_path, name):
    np.testing.assert_allclose(gains_of(save(tmp_path / name, GAINS[:, :, 0])), GAINS[:, :, :1])


def test_fields_of_structs_and_cells(tmp_path):
    cells = np.empty(2, object)
    cells[:] = [GAINS, 2 * GAINS]
    savemat(tmp_path / "v5.mat", {"run": {"inner": {"H": H}, "seed": 3}, "cells": cells})
    save_v73(tmp_path / "v73.mat", **{"run/inner/H": H, "other": 2 * GAINS})
    for name in ("v5.mat", "v73.mat"):
        np.testing.assert_allclose(gains_of(tmp_path / name, variable="run.inner.H"), GAINS)
        with pytest.raises(qm.InputError, match=r"several variables.*run\.inner\.H \(3 x 3 x 5\).*--variable"):
            gains_of(tmp_path / name)
    np.testing.assert_allclose(gains_of(tmp_path / "v5.mat", variable="cells{2}"), 2 * GAINS)


@pytest.mark.parametrize(
    ("array", "how", "words"),
    [
        (np.ones((1000, 10, 10)), {}, "ambiguous.*subchannel,rx,tx.*draw,rx,tx"),
        (np.ones((4, 4, 4)), {}, "ambiguous"),
        (10 * np.log10(GAINS), {}, "negative values.*--scale db"),
        (H, {"scale": "db"}, "is complex"),
        (np.ones((7, 3, 3)), {"axes": "draw,rx,tx"}, "--select draw=0"),
        (np.ones((7, 3, 3)), {"axes": "draw,rx,tx", "select": "draw=7"}, "from 0 to 6"),
        (GAINS, {"axes": "subchannel,rx,tx"}, "3 receivers but 5 transmitters"),
        (GAINS, {"axes": "rx,tx"}, "does not fit"),
    ],
)
def test_nothing_is_guessed(tmp_path, array, how, words):
    with pytest.raises(qm.InputError, match=words):
        gains_of(save(tmp_path / "h.npy", array), **how)


def test_the_reading_is_reported_and_weak_direct_gains_warn(tmp_path, cli):
    path = save(tmp_path / "h.mat", np.roll(H, 1, axis=0))
    status, _, errors = cli("solve", path, "--noise", "-104dBm", "--budget", "23", "dBm")
    assert status == 0
    assert (
        errors.splitlines()[0] == "Read h.mat: H as [rx, tx, subchannel], complex responses; 3 links x 5 subchannels."
    )
    assert "warning: the direct gains are much weaker" in errors.splitlines()[1]


@formats
def test_truncated_and_wrong_files_get_one_line(tmp_path, cli, name):
    path = save(tmp_path / name, H)
    whole = path.read_bytes()
    cuts = [whole[:size] for size in (0, 5, 60, 130, len(whole) // 2, len(whole) - 3)]
    for content in [*cuts, b"rx,tx,gain\n" * 30, b"\x89PNG\r\n" + bytes(600), pickle.dumps(GAINS)]:
        path.write_bytes(content)
        status, output, errors = cli("solve", path, "--noise", 1, "--budget", 1)
        assert (status, output, errors.count("\n")) == (2, "", 1) and name in errors


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("name", ["h.npy", "h.npz"])
def test_nothing_is_unpickled(tmp_path, name):
    with pytest.raises(qm.InputError, match="pickled"):
        gains_of(save(tmp_path / name, np.full((2, 2), Trap(tmp_path / "sprung"))))
    assert not (tmp_path / "sprung").exists()


def test_sizes_are_checked_from_the_header(tmp_path):
    shape = (100_000, 100_000, 64)
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    with (tmp_path / "h.npy").open("wb") as file:
        npy.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive:
        archive.write(tmp_path / "h.npy", "H.npy")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", shape, float, chunks=(4, 4, 4))
    (tmp_path / "h.csv").write_text("rx,tx,subchannel,gain\n" + "".join(f"{k},{k},{k},1\n" for k in range(2000)))
    for name in ("h.npy", "h.npz", "h.h5", "h.csv"):
        with pytest.raises(qm.InputError, match="too large.*500,000,000.*QVIMODELS_MAX_FILE_ENTRIES"):
            gains_of(tmp_path / name)


@needs_data
@pytest.mark.parametrize(
    ("name", "twin", "flags"),
    [
        (
            "grenoble_22x16_long.csv",
            "grenoble_22x16.npz",
            "--noise -105dBm --budget 1mW --circuit-power 0.2mW --energy-links 0,2,4,6,8,10,12,14,16,18,20",
        ),
        (
            "new_york_3x64_response.mat",
            "new_york_3x64.npz",
            "--axes subchannel,rx,tx --noise -174dBm/Hz --bandwidth 156.25kHz --noise-figure 7dB "
            "--budget 30dBm --circuit-power 0.1 --energy-links 0,2",
        ),
    ],
)
def test_real_files_equal_their_twins(cli, name, twin, flags):
    raw, saved = (
        json.loads(cli("solve", DATA / file, "--json", *more.split())[1]) for file, more in ((name, flags), (twin, ""))
    )
    assert reference.distance(np.array(raw["power"]), np.array(saved["power"])) < 1e-8
