"""The commands' flags."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import qvimodels
from qvimodels.common.errors import InputError
from qvimodels.files.notation.quantities import split_unit


class _FlagHelp(NamedTuple):
    placeholder: str
    text: str


# Flags that take a number with a unit, and become settings of `load_game`; with their help.
QUANTITY_FLAGS = {
    "noise": "on each subchannel, such as -104dBm, or -174dBm/Hz with --bandwidth",
    "noise_figure": "added to the noise, such as 7dB",
    "budget": "such as 23dBm or 200mW",
    "circuit_power": "needed by energy links, such as 50mW",
    "bandwidth": "of a subchannel, such as 180kHz",
    "amplifier_efficiency": "such as 0.35 or 35%%",
    "snr_gap": "linear, or such as 3dB",
    "self_interference": "the share of a link's own signal that acts as noise: such as 0.001, -30dB or @name",
    "min_rate": "adds a minimum rate, such as 2Mbit/s",
    "mask": "adds a maximum power on each subchannel",
    "cap": "the most interference at a protected receiver, such as -90dBm",
    "cap_gains": "the gains to that receiver, such as -110dB; one value, one a link, or @name",
    "price": "charges the rate links so many bit/s for each watt; one value, or one a subchannel",
}
# Flags that tell `load_game` how to read a file of channels.
READING_FLAGS = {
    "variable": _FlagHelp(
        "NAME", "the variable, struct field (s.H), dataset, sheet or column; A,B for real and imaginary parts"
    ),
    "axes": _FlagHelp("NAMES", "the axes in the file's order, such as draw,tx,rx,subchannel; flattened, draw,rx*tx"),
    "scale": _FlagHelp(
        "SCALE", "what real values are: power, amplitude, db or loss_db; for received powers dbm, dbw, w or mw"
    ),
    "factor": _FlagHelp("NUMBER", "what each number of the file must be multiplied by, such as 1e-6"),
}
# Flags that take a formula as text.
FORMULA_FLAGS = {
    "utility": 'what every link maximises, such as "log(rate) - cost * sum(power)"',
    "rule": 'adds a constraint on each link, such as "max(power) <= 2 * mean(power)"; may be repeated',
    "rate_model": 'bit/s/Hz of one subchannel, such as "minimum(log2(1 + sinr), 6)"',
}
# All the flags that are passed on to `load_game`.
GAME_FLAGS = (
    *QUANTITY_FLAGS,
    *READING_FLAGS,
    *FORMULA_FLAGS,
    "parameters",
    "select",
    "transmit_power",
    "energy_links",
    "objective",
    "seed",
    "best_effort",
    "cap_per_subchannel",
)
_UNIT = re.compile(r"(?i)dB[mW]?(/Hz)?|[fpnuµμmk]?W(/Hz)?|[kMG]?Hz|[kMG]?(bit/s|bps)|%")


class _Parser(argparse.ArgumentParser):
    """Raises an `InputError` where argparse would print the usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


class _AddParameter(argparse.Action):
    """Gathers each ``NAME=VALUE`` in one dictionary."""

    def __call__(self, parser: Any, flags: argparse.Namespace, text: Any, flag: str | None = None) -> None:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or "=" in value:
            raise argparse.ArgumentError(self, f"{text!r} must be one name and its value, as in cost=2")
        parameters = getattr(flags, self.dest) or {}
        if name in parameters:
            raise argparse.ArgumentError(self, f"{name} is given twice")
        setattr(flags, self.dest, parameters | {name: _words(value)})


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The flags in ``words``. Their ``command`` is the name of a function in `qvimodels.cli.commands`."""
    parser = _Parser(
        prog="qvimodels",
        description="Certified Nash equilibria of power control games.",
        epilog="Exit status: 0 solved, 1 approximate, not solved, not verified or gap not proved, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"qvimodels {qvimodels.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> _Parser:
        # Abbreviated flags would stop working as soon as a longer one is added.
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    _add_demo(command("demo", "solve and verify one draw of the paper's scenario"))
    _add_solving(command("solve", "find an equilibrium and certify it"))
    _add_solving(command("verify", "check an equilibrium against CVXPY, IPOPT, SPA and NCP"))
    _add_optimizing(command("optimize", "find the cooperative optimum, with a proved bound"))
    command("compile", "compile every kernel now, rather than on first use")
    _add_reproduce(command("reproduce", "draw the paper's Figures 1 to 4, with their data"))
    _add_sweep(command("sweep", "run a study, or resume it"))
    return parser.parse_args(_join_formulas(_join_quantities(words)))


def flag_of(setting: str) -> str:
    """``--circuit-power`` for ``circuit_power``."""
    if setting == "parameters":  # Its flag gives one at a time.
        return "--parameter"
    return f"--{setting.replace('_', '-')}"


def _add_demo(parser: _Parser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the draw (default 0)")
    _add_outputs(parser, picture="waterfilling")


def _add_reproduce(parser: _Parser) -> None:
    parser.add_argument("--out", metavar="DIR", help="the folder (default figures, or figures_quick)")
    parser.add_argument("--quick", action="store_true", help="fewer draws and SIRs")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default 0)")
    _add_scheduler_and_quiet(parser)


def _add_sweep(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="the study, in TOML")
    parser.add_argument("--out", metavar="DIR", help="the folder (default: FILE's name with _results, beside it)")
    parser.add_argument("--verify", type=float, default=0.0, metavar="SHARE", help="recheck this share of the draws")
    parser.add_argument("--cdf", action="store_true", help="also draw the distribution of the links' rates")
    parser.add_argument("--threads", type=int, help="in this process (default: one a core)")
    _add_scheduler_and_quiet(parser)


def _add_scheduler_and_quiet(parser: _Parser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--quiet", action="store_true", help="no progress bar")


def _add_outputs(parser: _Parser, picture: str) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object in place of the table")
    group.add_argument("--out", metavar="FILE", help="save the result as .json, .csv, .npz or .mat")
    group.add_argument(
        "--plot",
        metavar="FILE",
        nargs="?",
        const=f"{picture}.png",
        help=f"draw the {picture} as .png, .pdf, .svg or .eps",
    )


def _add_game(parser: _Parser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a game (.toml, .npz) or channels (.mat, .npy, .npz, .h5, .csv, .tsv, .xlsx, .ods)"
    )
    _add_game_settings(parser)
    _add_formulas(parser)
    _add_reading(parser)


def _add_game_settings(parser: _Parser) -> None:
    group = parser.add_argument_group(
        "the game",
        "Plain numbers are in SI units. Separate one value a link by commas. "
        "A power written @name or @name:dBm is that variable of the file.",
    )
    for name, text in QUANTITY_FLAGS.items():
        group.add_argument(flag_of(name), type=_quantities, metavar="VALUE", help=text)
    group.add_argument(
        "--energy-links", metavar="LIST", help="such as 0,2,4-7 (from 0), all or none; the rest maximise rate"
    )
    group.add_argument(
        "--objective", type=_words, metavar="WORDS", help="rate, energy or power; for all links, or one a link"
    )
    group.add_argument(
        "--best-effort",
        action="store_const",
        const=True,
        help="a link that cannot meet its minimum rate spends its budget, and is in outage",
    )
    group.add_argument("--cap-per-subchannel", action="store_const", const=True, help="the cap holds on each one")
    group.add_argument("--seed", type=int, help="of a game file's scenario")
    group.add_argument("--row", type=int, help="FILE is a study: take the game of this row of its results, from 0")


def _add_formulas(parser: _Parser) -> None:
    group = parser.add_argument_group("formulas", "Put each in quotes. Powers are in watts, and rates in bit/s.")
    for name, text in FORMULA_FLAGS.items():
        group.add_argument(flag_of(name), action="append" if name == "rule" else "store", metavar="FORMULA", help=text)
    group.add_argument(
        flag_of("parameters"),
        dest="parameters",
        action=_AddParameter,
        metavar="NAME=VALUE",
        help="of any formula, also one in FILE: such as cost=2 or weight=1,2,3; may be repeated",
    )


def _add_reading(parser: _Parser) -> None:
    group = parser.add_argument_group("reading channels")
    for name, described in READING_FLAGS.items():
        group.add_argument(flag_of(name), metavar=described.placeholder, help=described.text)
    group.add_argument(
        "--transmit-power",
        type=_quantities,
        metavar="VALUE",
        help="the file holds received powers, and so much was sent on each subchannel; such as 20dBm, or @name",
    )
    group.add_argument(
        "--select",
        action="append",
        metavar="AXIS=LIST",
        help="such as draw=0 or rx=4,7,9, from 0; or subchannel=label:11-14; may be repeated",
    )


def _add_optimizing(parser: _Parser) -> None:
    _add_game(parser)
    group = parser.add_argument_group("optimizing")
    group.add_argument(
        "--goal",
        default="sum_rate",
        help="sum_rate (default), efficiency, least_rate, geometric_mean_rate, geometric_mean_sinr, sum_efficiency "
        "or sum_utility",
    )
    group.add_argument(
        "--weights", type=_quantities, metavar="LIST", help="one for each link; in a geometric mean, exponents"
    )
    group.add_argument("--method", default="global", help="global (default), or the local wmmse, fp and ipopt")
    group.add_argument("--gap", type=float, default=0.01, metavar="SHARE", help="the gap to prove (default 0.01)")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop with the best so far")
    group.add_argument("--effort", type=float, default=1.0, metavar="FACTOR", help="search so many times as long")
    _add_outputs(parser, picture="powers")


def _add_solving(parser: _Parser) -> None:
    _add_game(parser)
    group = parser.add_argument_group("solving")
    group.add_argument(
        "--method",
        default="auto",
        help="auto (default), best_response, ncp, spa, kkt, qvi, pivoting, homotopy or newton",
    )
    group.add_argument("--backend", help="closed_form or modelled")
    group.add_argument("--tol", type=float, help="what the certificate allows")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="give up after this long")
    group.add_argument(
        "--nash-gap",
        type=float,
        metavar="SHARE",
        help="if no exact equilibrium is found quickly, stop at a point where no link can gain more, such as 0.05",
    )
    group.add_argument("--effort", type=float, default=1.0, metavar="FACTOR", help="search so many times as long")
    _add_outputs(parser, picture="waterfilling")


def _words(text: str) -> str | list[str]:
    """One word, or a list of them."""
    return text.split(",") if "," in text else text


def _quantities(text: str) -> str | list[str]:
    """One quantity, or a list of them. In ``0,2W`` only the last has a unit, so that comma is a decimal one."""
    entries = text.split(",")
    has_unit = [_has_unit(entry) for entry in entries]
    is_decimal_comma = has_unit == [False, True] and "." not in text
    if len(entries) == 1 or is_decimal_comma:
        return text
    if any(has_unit) and not all(has_unit):
        raise argparse.ArgumentTypeError(f"in {text!r}, give every value a unit, or none")
    return entries


def _has_unit(text: str) -> bool:
    _, unit = split_unit(text)
    return bool(unit)


def _join_formulas(words: Sequence[str]) -> list[str]:
    """Attach each formula to its flag, since argparse would take ``-sum(power)`` for another flag."""
    formula_flags = {flag_of(name) for name in FORMULA_FLAGS}
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in formula_flags and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _join_quantities(words: Sequence[str]) -> list[str]:
    """Attach each quantity to its flag, so that ``--noise -104dBm`` and ``--noise -104 dBm`` parse.

    Left apart, argparse would take ``-104dBm`` for another flag.
    """
    quantity_flags = {flag_of(name) for name in (*QUANTITY_FLAGS, "transmit_power")}
    joined: list[str] = []
    for word in words:
        previous = joined[-1] if joined else ""
        previous_flag, _, _ = previous.partition("=")
        if previous in quantity_flags and not word.startswith("--"):
            joined[-1] += f"={word}"
        elif previous_flag in quantity_flags and _UNIT.fullmatch(word):
            joined[-1] += word
        else:
            joined.append(word)
    return joined
