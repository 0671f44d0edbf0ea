"""A study that has gained draws or grid values: whether it is still the same study, and where its blocks are."""

import hashlib
import json
from collections import Counter
from typing import Any

from qvimodels.files.stored.serialization import json_ready
from qvimodels.studies.store import differing_keys, numbered_part
from qvimodels.studies.study import CODE_KEY, POINTS_KEY, Block, Study

_KEY_DIGITS = 16  # of a SHA-256 digest, in the names of stored parts


def changes(study: Study, verify_share: float, old: dict[str, Any]) -> list[str]:
    """What ``study`` has changed in the identity ``old``, other than by adding draws or grid points."""
    if POINTS_KEY not in old:  # The folder is not that of a sweep.
        return ["its kind"]
    shared_draws = min(old["draws"], study.draws)
    new = json_ready(study.identity(shared_draws) | {"verify": verify_share})
    only_grown = []
    if new["draws"] >= old["draws"]:
        only_grown.append("draws")
    if set(_point_keys(new)) >= set(_point_keys(old)):
        only_grown.append(POINTS_KEY)
    differences = [key for key in differing_keys(new, old) if key not in only_grown]
    if POINTS_KEY in differences and set(_point_keys(_without_code(new))) >= set(_point_keys(_without_code(old))):
        differences[differences.index(POINTS_KEY)] = CODE_KEY
    return differences


def _without_code(identity: dict[str, Any]) -> dict[str, Any]:
    points = [{key: value for key, value in point.items() if key != CODE_KEY} for point in identity[POINTS_KEY]]
    return identity | {POINTS_KEY: points}


def part_names(study: Study, blocks: list[Block], original: dict[str, Any]) -> list[str]:
    """The name under which each of ``blocks`` is stored.

    A block of the ``original`` study keeps the number that it had there. Any other is named after its grid point,
    so that its name stays when the grid grows again.
    """
    keys = _point_keys(json_ready(study.identity()))
    point_of_key = dict(zip(keys, study.points, strict=True))
    original_names: dict[tuple[str, int], str] = {}
    for key in _point_keys(original):
        for number in range(point_of_key[key].block_count(original["draws"])):
            original_names[key, number] = numbered_part(len(original_names))

    names = []
    for block in blocks:
        key = keys[block.point]
        new_name = f"{key}-{numbered_part(block.number)}"
        names.append(original_names.get((key, block.number), new_name))
    return names


def _point_keys(identity: dict[str, Any]) -> list[str]:
    """A digest for each grid point, of all that its rows depend on. A point that is listed twice gets two."""
    occurrences: Counter[str] = Counter()
    keys = []
    for point in identity[POINTS_KEY]:
        text = json.dumps(point, sort_keys=True)
        occurrences[text] += 1
        digest = hashlib.sha256(f"{text}{occurrences[text]}".encode()).hexdigest()
        keys.append(digest[:_KEY_DIGITS])
    return keys
