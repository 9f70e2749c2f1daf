"""The documents of earlier formats, brought up to date. Arrays have not changed."""

from typing import Any

FORMAT_VERSION = 3
FAILED_QUALITY = 0.5
"""Format 1 has no verdicts. A registration with less quality than this counts as failed."""

Document = dict[str, Any]
"""A JSON object: all of project.json, or an entry of it."""


def migrate(document: Document) -> Document:
    steps = (_migrate_from_1, _migrate_from_2)
    for step in steps[document["version"] - 1 :]:
        document = step(document)
    return document


def _migrate_from_1(document: Document) -> Document:
    transforms = document["transforms"]
    any_shifted = any(any(transform["translation"]) for transform in transforms)
    return document | {
        "series": document["series"] | {"warnings": [], "scene": None, "invert": False, "edition": 1},
        "review": _migrate_review_from_1(document["review"], last_t=len(transforms) - 1),
        "transforms": [_add_verdict(transform) for transform in transforms],
        "conditions": [{} for _ in transforms],
        "left_out": [],
        "doubted": [],
        "registered": document["stage"] in ("register", "track") or any_shifted,
        "model": None,
    }


def _add_verdict(transform: Document) -> Document:
    verdict = "failed" if transform["quality"] < FAILED_QUALITY else ""
    return transform | {"verdict": verdict}


def _migrate_review_from_1(review: Document, last_t: int) -> Document:
    # A confirmed gain or loss is held by its constraints. `answered` only kept its question out of the queue.
    review = {name: value for name, value in review.items() if name != "answered"}
    review |= {"verified": [[id, last_t] for id in review["verified"]], "only_included": False, "offered": None}
    review |= {name: [] for name in ("tags", "included", "unseen", "bounds", "checks", "landmarks")}
    return review


def _migrate_from_2(document: Document) -> Document:
    added = {"covers": [], "glaring": [], "light": False}
    return document | {
        "unmarked": [],
        "conditions": [condition | added if condition else condition for condition in document["conditions"]],
        "review": _migrate_review_from_2(document),
    }


def _migrate_review_from_2(document: Document) -> Document:
    """Format 2 did not record what a check could not see. So it vouches for nothing that is left out."""
    review = document["review"]
    left_out = [t for t, _ in document["left_out"]]
    linked = {id for link in document["constraints"]["must_link"] for id in link}
    locked = linked | {id for id, _ in review["verified"]}
    gaps = {"gaps": [[t, 0, 1] for t in left_out]}  # each from one end of its stretch to the other
    offered = review["offered"]
    return review | {
        "checks": [check | gaps for check in review["checks"]],
        "offered": offered | gaps if offered else offered,
        "unvouched": [[id, t] for id in sorted(locked) for t in left_out],
    }
