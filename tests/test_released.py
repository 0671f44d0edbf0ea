"""Programs written against a release keep working. Never regenerate the stored description."""

import json

import numpy as np
import pytest
import released
from reference import ROOT, distance

import qvimodels as qm

RELEASE = json.loads((ROOT / "tests" / "stored" / "release_1.json").read_text())


def test_every_name_keeps_its_parameters_and_gains_only_optional_ones():
    now = released.interface()
    assert RELEASE["names"].keys() - now.keys() == set()
    for name, old in RELEASE["names"].items():
        placed = [each for each in old if "POSITIONAL" in each or " " not in each]
        assert now[name][: len(placed)] == placed and set(old) <= set(now[name]), name
        assert [each for each in now[name] if each not in old and each.endswith("required")] == [], name


def test_every_flag_keeps_its_meaning():
    assert RELEASE["flags"].items() - released.flags().items() == set()


@pytest.mark.parametrize("name", RELEASE["equilibria"])
def test_a_seed_keeps_its_draw_and_its_equilibrium(name):
    game, then = released.games()[name], RELEASE["equilibria"][name]
    settings = {key: value for key, value in game.arguments().items() if key not in ("gains", "labels", "origin")}
    assert game.gains.sum() == pytest.approx(then["gains"], rel=1e-12, abs=0)
    for power in qm.solve(game).power, qm.solve_batch(game.gains[None], **settings).power[0]:
        assert distance(power, np.array(then["power"])) <= 1e-9
