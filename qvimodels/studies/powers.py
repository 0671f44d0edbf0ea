"""Each draw's gains and powers in one NumPy archive, for use as inputs and labels."""

import zipfile
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from qvimodels.files.disk.access import atomic
from qvimodels.studies.store import Store
from qvimodels.studies.study import Block, Study

POWERS_FORMAT = 1


def write_powers(path: Path, plan: Study, blocks: list[Block], store: Store) -> None:
    """An array ``<name>_<grid point>`` for each, written a block at a time."""
    names = ["gains", "solved", *(name for name in store.load(0) if name.startswith("power_"))]
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        with archive.open("format_version.npy", "w") as member:
            npy.write_array(member, np.array(POWERS_FORMAT))
        for point, group in groupby(enumerate(blocks), lambda each: each[1].point):
            numbered = list(group)
            for name in names:
                with archive.open(f"{name.removeprefix('power_')}_{point}.npy", "w", force_zip64=True) as member:
                    for number, block in numbered:
                        part = np.ascontiguousarray(
                            plan.gains(block)() if name == "gains" else store.load(number)[name]
                        )
                        if block.number == 0:
                            header = npy.header_data_from_array_1_0(part) | {"shape": (plan.draws, *part.shape[1:])}
                            npy.write_array_header_1_0(member, header)
                        member.write(part.tobytes())
