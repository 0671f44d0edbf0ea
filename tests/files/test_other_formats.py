"""A file that is not read is refused with a line that converts it. Here each line is run."""

import bz2
import gzip
import json
import lzma
import os
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest

import qvimodels as qm

GAINS = [[1, 0.5], [0.01, 2]]
TEXT = b"1,0.5\n0.01,2\n"
TABLE = pandas.DataFrame({"rx": [0, 0, 1, 1], "tx": [0, 1, 0, 1], "gain": np.ravel(GAINS)})


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gains(name):
    return qm.load_game(name, noise=1, budget=1, quiet=True).gains.squeeze().tolist()


def convert(name):
    with pytest.raises(qm.InputError) as refusal:
        gains(name)
    exec(str(refusal.value).partition("in Python: ")[2], {})


@pytest.mark.parametrize(
    ("name", "content", "converted"),
    [
        ("h.pkl", pickle.dumps(np.array(GAINS)), "h.pkl.npz"),
        ("h.PICKLE", pickle.dumps({"H": GAINS, "note": "text", "seed": 3}), "h.PICKLE.npz"),
        ("long.pkl", pickle.dumps(TABLE), "long.pkl.csv"),
        ("matrix.pkl", pickle.dumps(pandas.DataFrame(GAINS)), "matrix.pkl.csv"),
        ("h.npy", pickle.dumps(GAINS), "h.npy.npz"),
        ("h.json", json.dumps({"H": GAINS}).encode(), "h.json.npz"),
        ("h.csv.gz", gzip.compress(TEXT), "h.csv"),
        ("h.csv.bz2", bz2.compress(TEXT), "h.csv"),
        ("h.csv.xz", lzma.compress(TEXT), "h.csv"),
        ("h.csv", gzip.compress(TEXT), "unpacked_h.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_line_works(name, content, converted):
    Path(name).write_bytes(content)
    convert(name)
    assert gains(converted) == GAINS


def test_archives():
    Path("h.csv").write_bytes(TEXT)
    with zipfile.ZipFile("h.zip", "w") as zipped, tarfile.open("h.tar.gz", "w:gz") as tarred:
        zipped.write("h.csv")
        tarred.add("h.csv")
    for name in "h.zip", "h.tar.gz":
        convert(name)
        assert gains(f"{name}.unpacked/h.csv") == GAINS


@pytest.mark.parametrize("name", ["h.parquet", "h.feather"])
def test_tables(name):
    pytest.importorskip("pyarrow")
    getattr(TABLE, name.replace("h.", "to_"))(name)
    convert(name)
    assert gains(f"{name}.csv") == GAINS


def test_tensors():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(GAINS, dtype=torch.float64, requires_grad=True)
    for name, content in ("h.pt", tensor), ("h.pth", {"H": tensor, "epoch": 3}):
        torch.save(content, name)
        convert(name)
        assert gains(f"{name}.npz") == GAINS


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
def test_a_name_cannot_become_code():
    name = "'+str(open('sprung','w'))+'\" $(x) {target} é\\\n.json"
    Path(name).write_text(json.dumps(GAINS))
    convert(name)
    assert gains(f"{name}.npz") == GAINS
    assert not Path("sprung").exists()


@pytest.mark.parametrize("name", ["h.pt", "h.pth", "h.pkl", "h.pickle", "h.joblib"])
def test_refusing_a_pickle_does_not_load_it(cli, name):
    Path(name).write_bytes(b"cbuiltins\nopen\n(Vsprung\nVw\ntR.")
    status, _, errors = cli("solve", name, "--noise", 1, "--budget", 1)
    assert (status, errors.count("\n")) == (2, 1)
    assert "never loaded" in errors
    assert not Path("sprung").exists()
