import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qvimodels as qm

LONG = "receiver,transmitter,subchannel,gain_db\n1,1,11,-10.5\n1,2,11,-30\n2,2,11,-12.25\n1,1,12,-11\n2,2,12,-9\n"
LONG_GAINS = 10 ** (np.array([[[-10.5, -11], [-30, -np.inf]], [[-np.inf, -np.inf], [-12.25, -9]]]) / 10)
MATRIX = np.array([[1250.5, 0.125], [0.5, 2.0]])[:, :, None]


@pytest.fixture
def read(tmp_path):
    def load(text, encoding="utf-8", quiet=True, **how):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return qm.load_game(tmp_path / "table.csv", noise=1, budget=1, quiet=quiet, **how)

    return load


@given(
    seed=st.integers(0, 10**6),
    delimiter=st.sampled_from([",", ";", "\t", ", ", " ; ", "|"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    heads=st.sampled_from(
        [("rx", "tx", "sc", "gain_db"), (" Receiver ID", "TRANSMITTER ", "Sub-channel", "Gain (dB)")]
    ),
    title=st.sampled_from(["", "Mesures d'été, run 2", "# exported 2024"]),
    labels=st.sampled_from(["{}", "{}.0", "nœud {}"]),
    first=st.sampled_from([0, 1, 9]),
    commas=st.booleans(),
)
def test_long_tables_as_people_save_them(read, seed, delimiter, encoding, newline, heads, title, labels, first, commas):
    rng = np.random.default_rng(seed)
    links, subchannels = rng.integers(1, 4, 2)
    decibels = rng.uniform(-60, -40, (links, links, subchannels)).round(3) + 30 * np.eye(links)[:, :, None]
    rows = []
    for k, i, n in np.ndindex(decibels.shape):
        value = f"{decibels[k, i, n]:.3f}".replace("-", "-" if encoding == "cp1252" else "−")
        rows.append(
            [
                labels.format(k + first),
                labels.format(i + first),
                str(n + first),
                value.replace(".", ",") if commas and ";" in delimiter else value,
            ]
        )
    order = rng.permutation(4)
    lines = [delimiter.join(row[column] for column in order) for row in [heads, *rng.permutation(rows).tolist()]]
    game = read(newline.join([title, *lines]), encoding)
    np.testing.assert_allclose(game.gains, 10 ** (decibels / 10), rtol=1e-12)


@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([",", ";", "\t", "  "]), st.sampled_from("ij"))
def test_complex_matrices(read, seed, links, delimiter, unit):
    response = np.random.default_rng(seed).normal(size=(links, links, 2)) @ [1e-5, 1e-5j] + 1e-4 * np.eye(links)
    text = "\n".join(delimiter.join(f"{h.real:.17g}{h.imag:+.17g}{unit}" for h in row) for row in response)
    text = text.replace(".", ",") if delimiter == ";" else text
    np.testing.assert_allclose(read(text).gains[:, :, 0], np.abs(response) ** 2, rtol=1e-12)


@given(st.text('0123456789,;.-+ \t\n"eirxtgan#', max_size=60))
def test_any_text_gives_a_game_or_an_input_error(read, text):
    for start in ("", "rx,tx,gain\n"):
        try:
            assert np.isfinite(read(start + text).gains).all()
        except qm.InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "1250.5,0.125\n0.5,2\n",
        "1250,5;0,125\n0,5;2\n",
        '"1250,5","0,125"\n"0,5","2"\n',
        '"1,250.5",0.125\n0.5,2\n',
        "sep=;\n1 250,5;0,125;\n;;\n0,5;2;\n",
        "Gains of the hall\n\n,,\n,1250.5,0.125\n,0.5,2\n",
        ",0,1\n0,1250.5,0.125\n1,0.5,2\n",
        "1,2\n1250.5,0.125\n0.5,2\n",
        "B,link,A,remark\n0.125,A,1250.5,good\n2,B,0.5,poor\n",
        "rx\\tx,tx2,tx1\nrx1,0.125,1250.5\nrx2,2,0.5\n",
        "tx\\rx,A,B\nA,1250.5,0.5\nB,0.125,2\n",
        "```csv\n1250.5,0.125\n0.5,2\n```\n",
        "rx,tx,gain\nrx1,tx1,1250.5\nrx1,tx2,0.125\nrx2,tx1,0.5\nrx2,tx2,2\n",
        "rx,tx,re,im\n0,0,35.36240942017385,0\n0,1,0.25,0.25\n1,0,0.5,-0.5\n1,1,1,1\n",
    ],
)
def test_forms_of_one_matrix(read, text):
    np.testing.assert_allclose(read(text).gains, MATRIX)


def test_other_forms_of_a_long_table(read):
    headless = LONG.split("\n", 1)[1]
    for game in (
        read(headless, axes="rx,tx,subchannel", scale="db"),
        read("rx,tx,sc,Path loss\n-,-,-,dB\n" + headless.replace("-", "")),
        read("rx,tx,sc,value\n" + headless.replace("\n", " dB\n")),
    ):
        np.testing.assert_allclose(game.gains, LONG_GAINS)


def test_missing_cross_pairs_are_zero_and_reported(read, capsys):
    game = read(LONG, quiet=False)
    np.testing.assert_allclose(game.gains, LONG_GAINS)
    assert (
        game.labels == ("1", "2") and "3 missing cross gains (1 whole pairs) count as zero" in capsys.readouterr().err
    )


def test_names_keep_their_order_and_pick_links(read):
    game = read("to,from,gain\nwest,west,2\neast,east,3\nwest,east,0.1\n", energy_links="east", circuit_power=1)
    assert game.labels == ("west", "east") and game.objective == ("rate", "energy") and game.gains[0, 1, 0] == 0.1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LONG + "1,2,11,-31\n", "line 7 is a duplicate of line 3"),
        (LONG[:-8], "line 6 has 2 cells"),
        (LONG[:-10], "no direct gain for link 2"),
        (LONG.replace("-30", "n/a"), "line 3: 'n/a' is not a number"),
        (LONG.replace("-10.5", "-10,5"), "line 2 has 5 cells"),
        (LONG.replace("1,2,11", "1,2,?"), "line 3 has the subchannel '\\?'"),
        (LONG.replace("gain_db", "gain"), "negative values.*--scale"),
        (LONG.replace("1,2,11", "1,3,11"), "link '3' never appears as a receiver"),
        ("rx,tx,gain,power\n0,0,1,2\n", "several columns.*gain, power"),
        ('"1,250",1\n1,2\n', "ambiguous"),
        ("1,2,3\n4,5,6\n", "no K x K matrix"),
        ("just words\n", "no table of numbers"),
    ],
)
def test_faults_are_named(read, text, words):
    with pytest.raises(qm.InputError, match=words):
        read(text)
