"""The documents of earlier formats, brought up to date. Arrays have not changed."""

from typing import Any

FORMAT_VERSION = 2


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    return _from_1(document) if document["version"] == 1 else document


def _from_1(document: dict[str, Any]) -> dict[str, Any]:
    series, transforms, review = document["series"], document["transforms"], document["review"]
    last = len(transforms) - 1
    # A confirmed gain or loss is held by its constraints. `answered` only kept its question out of the queue.
    review = {name: value for name, value in review.items() if name != "answered"}
    review |= {"verified": [[id, last] for id in review["verified"]], "only_included": False, "offered": None}
    review |= {name: [] for name in ("tags", "included", "unseen", "bounds", "checks", "landmarks")}
    return document | {
        "series": series | {"warnings": [], "scene": None, "invert": False, "edition": 1},
        "review": review,
        "transforms": [one | {"verdict": "failed" if one["quality"] < 0.5 else ""} for one in transforms],
        "conditions": [{} for _ in transforms],
        "left_out": [],
        "doubted": [],
        "registered": document["stage"] in ("register", "track") or any(any(one["translation"]) for one in transforms),
        "calm": 0.0,
        "model": None,
    }
