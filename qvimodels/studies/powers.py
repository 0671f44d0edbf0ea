"""Each draw's gains and powers in one NumPy archive, for use as inputs and labels."""

import zipfile
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from qvimodels.files.disk.access import atomic
from qvimodels.studies.store import Store
from qvimodels.studies.study import Block, Study

POWERS_FORMAT = 1


def write_powers(path: Path, study: Study, blocks: list[Block], store: Store) -> None:
    """Write an ``.npz`` archive, with one block in memory at a time.

    For grid point ``i`` it holds ``gains_i``, (draws, receivers, transmitters, subchannels); ``solved_i``, (draws,);
    and ``equilibrium_i`` and ``<baseline>_<metric>_i``, (draws, links, subchannels), in watts.
    """

    def column_of(name: str, number: int) -> NDArray[Any]:
        if name == "gains":  # They are not stored, but drawn or read again.
            draw_gains = study.gains(blocks[number])
            return draw_gains()
        return store.load(number)[name]

    power_columns = [name for name in store.load(0) if name.startswith("power_")]
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        with archive.open("format_version.npy", "w") as member:
            npy.write_array(member, np.array(POWERS_FORMAT))
        for point, group in groupby(range(len(blocks)), key=lambda number: blocks[number].point):
            numbers = list(group)
            for name in "gains", "solved", *power_columns:
                pieces = (column_of(name, number) for number in numbers)
                _write_joined(archive, f"{name.removeprefix('power_')}_{point}", pieces, length=study.draws)


def _write_joined(archive: zipfile.ZipFile, name: str, pieces: Iterable[NDArray[Any]], length: int) -> None:
    """Write ``np.concatenate(pieces)``, whose first axis has ``length``, without forming it."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        for index, piece in enumerate(map(np.ascontiguousarray, pieces)):
            if index == 0:
                header = npy.header_data_from_array_1_0(piece) | {"shape": (length, *piece.shape[1:])}
                npy.write_array_header_1_0(member, header)
            member.write(piece.tobytes())
