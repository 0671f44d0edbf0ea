"""Each draw's gains and powers in one NumPy archive, for use as inputs and labels."""

import zipfile
from itertools import groupby
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from qvimodels.files.disk.access import atomic
from qvimodels.files.stored.npz_writing import write_joined, write_member
from qvimodels.studies.store import Store
from qvimodels.studies.study import Block, Study

_PLAIN_FORMAT = 1
POWERS_FORMAT = 2  # with self-interference


def write_powers(path: Path, study: Study, blocks: list[Block], store: Store) -> None:
    """Write an ``.npz`` archive, with one block in memory at a time.

    For grid point ``i`` it holds ``gains_i``, (draws, receivers, transmitters, subchannels); ``solved_i``, (draws,);
    and ``equilibrium_i`` and ``<baseline>_<metric>_i``, (draws, links, subchannels), in watts. A study with
    self-interference adds ``self_interference_i``, of that shape, without which the gains would be another game.
    """

    def column_of(name: str, number: int) -> NDArray[Any]:
        if name == "gains":  # They are not stored, but drawn or read again.
            return study.channels(blocks[number])().gains
        if name == "self_interference":
            return study.channels(blocks[number])().shares(study.points[blocks[number].point].settings)
        return store.load(number)[name]

    power_columns = [name for name in store.load(0) if name.startswith("power_")]
    inputs = ["gains", "self_interference"] if study.has_self_interference else ["gains"]
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        write_member(archive, "format_version", POWERS_FORMAT if study.has_self_interference else _PLAIN_FORMAT)
        for point, group in groupby(range(len(blocks)), key=lambda number: blocks[number].point):
            numbers = list(group)
            for name in *inputs, "solved", *power_columns:
                pieces = (column_of(name, number) for number in numbers)
                write_joined(archive, f"{name.removeprefix('power_')}_{point}", pieces, length=study.draws)
