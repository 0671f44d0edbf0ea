"""Files that are not read, each with one line of Python that turns it into one that is."""

from pathlib import Path
from typing import NamedTuple

from qvimodels.common.errors import InputError

_CLASS_NAME_BYTES = 64  # A pickle names the class of what it holds near its start.


class Recipe(NamedTuple):
    """What to tell the user of one format: "<file> is <what>. <advice>: <line>"."""

    what: str
    line: str = ""  # of Python, with {source} and {target} for the names of the files
    suffix: str = ""  # added to name the target; without one, the last suffix is removed
    advice: str = "Convert it in Python"


def _arrays(what: str, module: str, load: str, advice: str = "Convert it in Python") -> Recipe:
    """For a file that holds one array, or a dictionary of them."""
    save = "numpy.savez({target}, **(x if isinstance(x, dict) else dict(array=x)))"
    return Recipe(what, line=f"import numpy, {module}; x = {load}; {save}", suffix=".npz", advice=advice)


def _table(what: str, reader: str, advice: str = "Convert it in Python") -> Recipe:
    line = f"import pandas; pandas.{reader}({{source}}).to_csv({{target}})"
    return Recipe(what, line, suffix=".csv", advice=advice)


def _compressed(module: str) -> Recipe:
    line = f"import {module}, shutil; f = open({{target}}, 'xb'); shutil.copyfileobj({module}.open({{source}}), f)"
    return Recipe("compressed", f"{line}; f.close()", advice="Unpack it in Python")


def _archive(kind: str, options: str = "") -> Recipe:
    line = f"import shutil; shutil.unpack_archive({{source}}, {{target}}, {kind!r}{options})"
    advice = "Name a file from inside it, after unpacking it in Python"
    return Recipe(f"a {kind} archive", line, suffix=".unpacked", advice=advice)


_IF_TRUSTED = "Opening one can run any code, so only if you trust it, convert it in Python"
_PICKLE = _arrays("a pickle, which is never loaded", "pickle", "pickle.load(open({source}, 'rb'))", _IF_TRUSTED)
_PICKLED_TABLE = _table(_PICKLE.what, "read_pickle", _IF_TRUSTED)
_TORCH = Recipe(
    "a PyTorch file, which is a pickle and is never loaded",
    "import numpy, torch; x = torch.load({source}, map_location='cpu', weights_only=True); "
    "x = x if isinstance(x, dict) else dict(array=torch.stack(list(x))); "
    "numpy.savez({target}, **{{str(k): v.numpy(force=True) for k, v in x.items() if torch.is_tensor(v)}})",
    suffix=".npz",
)
_OLD_WORKBOOK = Recipe(
    "an old Excel workbook",
    "import pandas; pandas.read_excel({source}, sheet_name=0, header=None).to_csv({target}, header=False, index=False)",
    suffix=".csv",
    advice="Save it as .xlsx, or convert its first sheet in Python",
)
_TAR = _archive("tar", ", filter='data'")
_BY_ENDING = {
    **dict.fromkeys((".pt", ".pth"), _TORCH),
    **dict.fromkeys((".pkl", ".pickle", ".p"), _PICKLE),
    ".joblib": _arrays(_PICKLE.what, "joblib", "joblib.load({source})", _IF_TRUSTED),
    ".safetensors": _arrays("a safetensors file", "safetensors.numpy", "safetensors.numpy.load_file({source})"),
    ".json": _arrays(
        "JSON",
        "json",
        "json.load(open({source}, 'rb'))",
        "Open a saved result with load_result. Convert nested lists of gains in Python",
    ),
    ".parquet": _table("a Parquet table", "read_parquet"),
    ".feather": _table("a Feather table", "read_feather"),
    ".xls": _OLD_WORKBOOK,
    **dict.fromkeys((".xlsb", ".numbers", ".fods"), Recipe("another kind of workbook", advice="Save it as .xlsx")),
    ".zip": _archive("zip"),
    **dict.fromkeys((".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz"), _TAR),  # before .gz, which they also end in
    ".gz": _compressed("gzip"),
    ".bz2": _compressed("bz2"),
    ".xz": _compressed("lzma"),
    **dict.fromkeys((".7z", ".rar", ".zst"), Recipe("compressed", advice="Unpack it, and name the file inside")),
}
# By the first two bytes. Those of a pickle are 0x80 and the number of its protocol.
_BY_SIGNATURE = {b"\x1f\x8b": ".gz", b"\x80\x02": ".pkl", b"\x80\x03": ".pkl", b"\x80\x04": ".pkl", b"\x80\x05": ".pkl"}


def by_name(path: Path, head: bytes) -> InputError | None:
    """The refusal for a file whose name ends as one of these kinds does. ``head`` is its first bytes."""
    ending = next((each for each in _BY_ENDING if path.name.lower().endswith(each)), None)
    return _refusal(path, head, ending) if ending else None


def by_content(path: Path, head: bytes) -> InputError | None:
    """The refusal for a file whose first bytes, ``head``, are those of one of these kinds, whatever its name."""
    ending = _BY_SIGNATURE.get(head[:2])
    return _refusal(path, head, ending) if ending else None


def _refusal(path: Path, head: bytes, ending: str) -> InputError:
    recipe = _BY_ENDING[ending]
    if recipe is _PICKLE and b"DataFrame" in head[:_CLASS_NAME_BYTES]:
        recipe = _PICKLED_TABLE
    start = f"{path.name} is {recipe.what}. {recipe.advice}"
    if not recipe.line:
        return InputError(f"{start}.")
    if recipe.suffix:
        target = path.with_name(path.name + recipe.suffix)
    elif path.suffix.lower() == ending:
        target = path.with_name(path.stem)
    else:
        target = path.with_name(f"unpacked_{path.name}")
    # As Python literals in ASCII, names mean the same in every shell and terminal, and cannot become code.
    line = recipe.line.format(source=ascii(str(path)), target=ascii(str(target)))
    return InputError(f"{start}: {line}")
