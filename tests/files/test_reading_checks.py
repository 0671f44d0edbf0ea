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
