"""Programs written against a release keep working. Never regenerate the stored descriptions."""

import json

import numpy as np
import pytest
import released
from reference import ROOT, distance

import qvimodels as qm

RELEASES = {number: json.loads((ROOT / "tests" / "stored" / f"release_{number}.json").read_text()) for number in (1, 2)}


@pytest.mark.parametrize("number", RELEASES)
def test_every_name_keeps_its_parameters_and_gains_only_optional_ones(number):
    now = released.interface()
    assert RELEASES[number]["names"].keys() - now.keys() == set()
    for name, old in RELEASES[number]["names"].items():
        placed = [each for each in old if "POSITIONAL" in each or " " not in each]
        assert now[name][: len(placed)] == placed and set(old) <= set(now[name]), name
        assert [each for each in now[name] if each not in old and each.endswith("required")] == [], name


@pytest.mark.parametrize("number", RELEASES)
def test_every_flag_keeps_its_meaning(number):
    assert RELEASES[number]["flags"].items() - released.flags().items() == set()


@pytest.mark.parametrize(
    ("number", "name"), [(each, name) for each in RELEASES for name in RELEASES[each]["equilibria"]]
)
def test_a_seed_keeps_its_draw_and_its_equilibrium(number, name):
    game = (released.games() | released.games_of_release_2())[name]
    then = RELEASES[number]["equilibria"][name]
    settings = {key: value for key, value in game.arguments().items() if key not in ("gains", "labels", "origin")}
    assert game.gains.sum() == pytest.approx(then["gains"], rel=1e-12, abs=0)
    for power in qm.solve(game).power, qm.solve_batch(game.gains[None], **settings).power[0]:
        assert distance(power, np.array(then["power"])) <= 1e-9
