import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import ROOT

import qvimodels as qm
from qvimodels.files.notation.quantities import quantity

GAME = """
noise = "-174 dBm/Hz"
bandwidth = "180 kHz"
budget = ["23 dBm", "200 mW"]
circuit_power = 0.05
amplifier_efficiency = "35 %"
snr_gap = "3 dB"
energy_links = [1]

[channels]
file = "data/h.npy"
scale = "db"

[[constraints]]
type = "min_rate"
bits = "2 Mbit/s"

[[constraints]]
type = "interference_cap"
gains = { file = "data/cap.csv" }
limit = "-90 dBm"
per_subchannel = true
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "h.npy", np.where(np.eye(2), -70, -100.0)[:, :, None] * np.ones(3))
    (tmp_path / "data" / "cap.csv").write_text("1e-11;2e-11;3e-11\n4e-11;5e-11;6e-11\n")

    def of(text, encoding="utf-8", **settings):
        (tmp_path / "game.toml").write_bytes(text.encode(encoding))
        return qm.load_game(tmp_path / "game.toml", quiet=True, **settings)

    return of


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GAME, "utf-8"),
        (GAME.replace("\n", "\r\n"), "utf-8-sig"),
        (GAME.replace('"-', '"−').replace(" dB", "\xa0dB"), "utf-16"),
        ("# café\n" + GAME.replace("budget", "Budget").replace("data/", "data\\\\"), "cp1252"),
        (GAME.replace('"180 kHz"', "“180 kHz”").replace("200 mW", "0,2 W"), "utf-8"),
    ],
)
def test_a_typed_game(load, text, encoding):
    game = load(text, encoding)
    found = [game.noise[0, 0], *game.budget, game.snr_gap, game.amplifier_efficiency[0], game.gains[0, 1, 0]]
    np.testing.assert_allclose(found, [7.16593e-16, 0.199526, 0.2, 1.99526, 0.35, 1e-10], rtol=1e-5)
    least, cap = game.constraints
    assert (
        game.objective == ("rate", "energy") and least.bits == 2e6 and cap.per_subchannel and cap.gains[1, 0] == 4e-11
    )
    assert cap.limit == pytest.approx(1e-12, rel=1e-12, abs=0)


def test_settings_override_the_file(load):
    game = load(GAME, budget="1 W", objective="rate", mask="10 dBm")
    assert (game.budget == 1).all() and not game.is_energy.any() and game.constraints[2].limit == pytest.approx(0.01)


def test_channels_by_scenario_or_typed_in(load):
    game = load('[channels]\nscenario = "rayleigh"\nsir_db = "-5 dB"\nseed = 4\n')
    np.testing.assert_array_equal(game.gains, qm.scenarios.rayleigh(sir_db=-5, seed=4).gains)
    assert load('noise = 1\nbudget = 1\n[channels]\ngains = [[1, "-10 dB"], [0, 2]]\n').gains[0, 1, 0] == pytest.approx(
        0.1
    )
    assert qm.solve(qm.load_game(ROOT / "examples" / "small_cells.toml")).prices[2] > 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("budget", "budjet", "'budjet'. Did you mean 'budget'"),
        ("scale", "scael", "Did you mean 'scale'"),
        ("bits", "bit", "Did you mean 'bits'"),
        ("min_rate", "min_rat", "Did you mean 'min_rate'"),
        ('"180 kHz"', "180 kHz", "put a quantity with a unit in quotes"),
        ("180 kHz", "180 mW", "bandwidth is '180 mW', but its unit must be Hz"),
        ('bandwidth = "180 kHz"', "", "a density, so the bandwidth"),
        ('noise = "-174 dBm/Hz"', "", "without noise"),
        ("[1]", "[2]", "from 0 to 1"),
        ("h.npy", "g.npy", "no such file"),
        ("circuit_power", "format_version = 4\ncircuit_power", "format version 4"),
        ("true", '"no"', "true or false"),
    ],
)
def test_faults_are_named(load, old, new, words):
    with pytest.raises(qm.InputError, match=words):
        load(GAME.replace(old, new))


UNITS = [
    ("power", "W", 1), ("power", "mW", 1e-3), ("power", "µW", 1e-6), ("power", "uW", 1e-6), ("power", "pW", 1e-12),
    ("frequency", "kHz", 1e3), ("frequency", "MHZ", 1e6), ("rate", "Mbit/s", 1e6), ("rate", "kbps", 1e3),
    ("length", "km", 1e3), ("time", "ns", 1e-9), ("ratio", "%", 0.01),
]  # fmt: skip


@given(st.floats(-1e9, 1e9), st.sampled_from(UNITS), st.sampled_from(["", " ", "\xa0", "  "]), st.sampled_from("-−"))
def test_linear_units(number, unit, space, minus):
    kind, symbol, factor = unit
    assert quantity("x", f" {number!r}{space}{symbol} ".replace("-", minus), kind) == pytest.approx(
        number * factor, rel=1e-14, abs=1e-300
    )


@given(st.floats(-200, 100), st.sampled_from(["dBm", "dbm", "DBM", "dBW"]), st.sampled_from(".,"))
def test_decibel_units(number, symbol, mark):
    watts = quantity("x", f"{number:.2f} {symbol}/Hz".replace(".", mark), "noise", 10.0) / 10
    assert 10 * np.log10(watts) + 30 * (symbol != "dBW") == pytest.approx(round(number, 2), abs=1e-9)


@given(st.text("0123456789,.-+ eEdBmWi/Hzn²", max_size=12))
def test_any_text_gives_a_number_or_an_input_error(text):
    try:
        assert isinstance(quantity("x", text, "noise", 1.0), float)
    except qm.InputError as error:
        assert repr(text) in str(error)


@pytest.mark.parametrize(
    ("text", "kind"),
    [("1 MW", "power"), ("2 MB/s", "rate"), ("1,000 mW", "power"), ("3 dB", "power"), ("10⁻³ W", "power")],
)
def test_ambiguous_quantities_are_refused(text, kind):
    with pytest.raises(qm.InputError):
        quantity("x", text, kind)
