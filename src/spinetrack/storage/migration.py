"""The documents of earlier formats, brought up to date. Arrays have not changed."""

from typing import Any

FORMAT_VERSION = 3


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    for step in (_from_1, _from_2)[document["version"] - 1 :]:
        document = step(document)
    return document


def _from_2(document: dict[str, Any]) -> dict[str, Any]:
    """Format 2 did not record what a check could not see. So it vouches for nothing that is left out."""
    review, left_out = document["review"], [t for t, _ in document["left_out"]]
    linked = {id for link in document["constraints"]["must_link"] for id in link}
    locked = linked | {id for id, _ in review["verified"]}
    gaps = {"gaps": [[t, 0, 1] for t in left_out]}
    return document | {
        "unmarked": [],
        "conditions": [one and one | {"covers": [], "glaring": [], "light": False} for one in document["conditions"]],
        "review": review
        | {
            "checks": [check | gaps for check in review["checks"]],
            "offered": review["offered"] and review["offered"] | gaps,
            "unvouched": [[id, t] for id in sorted(locked) for t in left_out],
        },
    }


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
        "model": None,
    }
