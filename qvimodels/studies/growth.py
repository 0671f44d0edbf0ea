"""A study that has gained draws or grid values: whether it is still the same study, and where its blocks are."""

import hashlib
import json
from collections import Counter
from typing import Any

from qvimodels.files.stored.serialization import json_ready
from qvimodels.studies.study import Block, Study

_POINTS = "grid or settings"


def changes(plan: Study, share: float, old: dict[str, Any]) -> list[str]:
    """What ``plan`` has changed in the ``old`` study, other than by adding to it."""
    if _POINTS not in old:
        return ["its kind"]
    new = json_ready(plan.identity(min(old["draws"], plan.draws)) | {"verify": share})
    grown = {"draws": new["draws"] >= old["draws"], _POINTS: set(_keys(new)) >= set(_keys(old))}
    return [key for key in new | old if not grown.get(key, new.get(key) == old.get(key))]


def part_names(plan: Study, blocks: list[Block], original: dict[str, Any]) -> list[str]:
    """A block of the ``original`` study keeps its number. Any other is named after its grid point."""
    keys = _keys(json_ready(plan.identity()))
    sizes = {key: point.block_size for key, point in zip(keys, plan.points, strict=True)}
    numbered = [(key, number) for key in _keys(original) for number in range(-(-original["draws"] // sizes[key]))]
    names = {block: f"{place:07d}" for place, block in enumerate(numbered)}
    return [names.get((keys[each.point], each.number), f"{keys[each.point]}-{each.number:07d}") for each in blocks]


def _keys(study: dict[str, Any]) -> list[str]:
    """One for each grid point, from all that its rows depend on. A point may be listed twice."""
    seen, keys = Counter[str](), []
    for point in study[_POINTS]:
        text = json.dumps(point, sort_keys=True)
        seen[text] += 1
        keys.append(hashlib.sha256(f"{text}{seen[text]}".encode()).hexdigest()[:16])
    return keys
