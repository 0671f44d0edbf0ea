"""Checks and fast paths of the readers that no test of a particular format reaches."""

import numpy as np
import pytest

import qvimodels as qm


def load(path, **how):
    return qm.load_game(path, **{"noise": 1, "budget": 1, "quiet": True} | how)


def test_a_flattened_axis_that_is_too_short_for_its_sizes_is_refused(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((1, 8)))
    with pytest.raises(qm.InputError, match="1 x 8, which does not divide"):
        load(tmp_path / "h.npy", axes="draw,rx=3*tx*subchannel")


def test_a_large_regular_table_is_not_read_cell_by_cell(tmp_path, monkeypatch):
    gains = np.random.default_rng(0).random((10, 10, 100)) + 9 * np.eye(10)[:, :, None]
    rows = (f"{k},{i},{n},{float(gains[k, i, n])!r}" for k, i, n in np.ndindex(gains.shape))
    (tmp_path / "h.csv").write_text("\n".join(["rx,tx,subchannel,gain", *rows]))
    monkeypatch.setattr("qvimodels.files.tables.table_file.read_any_form", lambda *_, **__: pytest.fail("slow path"))
    assert np.array_equal(load(tmp_path / "h.csv").gains, gains)


def test_text_above_the_size_limit_is_refused(tmp_path, monkeypatch):
    (tmp_path / "h.csv").write_text("2,1\n1,2\n")
    monkeypatch.setenv("QVIMODELS_MAX_TEXT_BYTES", "7")
    with pytest.raises(qm.InputError, match="it has 8 bytes, and the limit for text is 7"):
        load(tmp_path / "h.csv")


def test_the_unit_of_a_variable_is_checked_before_its_entries(tmp_path):
    np.savez(tmp_path / "h.npz", H=np.eye(2), N0=[1.0, 2.0])
    with pytest.raises(qm.InputError, match="noise is '1 Hz', but its unit must be W"):
        load(tmp_path / "h.npz", noise="@N0:Hz")
