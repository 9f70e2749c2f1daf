"""Corrections of tracks. Each takes a state and returns the next, which shows the correction at once."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

from spinetrack.measure.shape import CLASSES
from spinetrack.model.constraints import Constraints, Link
from spinetrack.model.detection import Detection
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.state.state import State
from spinetrack.state.vouching import absences, unseen_among


def constrained(state: State, *, overrule: bool = False, **more: Iterable) -> State:
    """Add constraints. Earlier ones that contradict them raise, or give way if `overrule` is set."""
    new = Constraints().plus(**more)
    constraints = state.constraints.plus(**vars(new))
    while culprits := constraints.contradiction():
        earlier = culprits.minus(new)
        if not overrule or earlier == Constraints():
            culprit = earlier.describe(state.name)
            raise ConflictError(f"This contradicts an earlier correction: {culprit}. Undo that one, or overrule it.")
        constraints = constraints.minus(earlier).plus(keep=earlier.required - constraints.reject)
    ends = [(state.detections[a], state.detections[b]) for a, b in new.must_link - state.constraints.must_link]
    spanned = [pair for a, b in ends for pair in absences((a, b), range(a.t + 1, b.t))]
    unvouched = state.review.unvouched | unseen_among(state, spanned)
    return replace(state, constraints=constraints).with_review(unvouched=unvouched)


def _in_order(a: Detection, b: Detection) -> tuple[Detection, Detection]:
    if a.t == b.t:
        raise SpinetrackError(f"Both are at t = {a.t}. Choose two time points, or merge them if they are one spine.")
    return (a, b) if a.t < b.t else (b, a)


def _part(state: State, detection: Detection, first: float = 0, last: float = float("inf")) -> list[int]:
    """The ids in a detection's spine from one time point to another."""
    return [d.id for t, d in state.chains[state.spine_of[detection.id]].items() if first <= t <= last]


def link(state: State, a: Detection, b: Detection, *, overrule: bool = False) -> State:
    """Make `a` and `b` one spine: the first's up to it, and the second's from it on.

    What either spine has in between stays in it, and what is displaced becomes a spine of its own.
    """
    a, b = _in_order(a, b)
    earlier, later = state.spine_of[a.id], state.spine_of[b.id]
    between = {t: d.id for spine in (later, earlier) for t, d in state.chains[spine].items() if a.t < t < b.t}
    path = [a.id, *(between[t] for t in sorted(between)), b.id]
    joined = _part(state, a, last=a.t - 1) + path + _part(state, b, first=b.t + 1)
    members = set(joined)
    # A spine that only fills a gap in the other is woven in, so the link across that gap becomes two.
    if not state.chains[earlier].keys() & state.chains[later].keys():
        members = {*_part(state, a), *_part(state, b)}
        joined = sorted(members, key=lambda id: state.detections[id].t)

    def inside(pairs: Iterable[Link]) -> set[Link]:
        return {(p, q) for p, q in pairs if p in members and q in members}

    def steps(pairs: Iterable[Link]) -> set[Link]:
        """The links of the joined spine that lead from one end of each pair to the other."""
        return {step for p, q in pairs for step in pairwise(joined[joined.index(p) : joined.index(q) + 1])}

    spanning = inside(state.constraints.must_link)
    # Asking for the steps between two that must be apart brings that contradiction to light.
    wanted = {*pairwise(path), *steps(spanning), *steps(inside(state.constraints.cannot_link))}
    state = replace(state, constraints=state.constraints.minus(Constraints(must_link=frozenset(spanning))))
    state = constrained(state, overrule=overrule, must_link=wanted)
    changes = {id: state.next_spine for id in _part(state, a) if id not in members}
    return state.with_spines({**changes, **dict.fromkeys(joined, earlier)})


def unlink(state: State, a: Detection, b: Detection, *, overrule: bool = False) -> State:
    """Keep both, but never in one spine. If they are in one now, it is cut between them."""
    a, b = _in_order(a, b)
    state = constrained(state, overrule=overrule, keep=[a.id, b.id], cannot_link=[(a.id, b.id)])
    if state.spine_of[a.id] != state.spine_of[b.id]:
        return state
    loose = [q for p, q in pairwise(_part(state, a, a.t, b.t)) if (p, q) not in state.constraints.must_link]
    return state.with_spines(dict.fromkeys(_part(state, b, first=state.detections[loose[-1]].t), state.next_spine))


def swap(state: State, t: int, first: int, second: int, *, overrule: bool = False) -> State:
    """Two spines exchange everything from time point t on."""
    parts = [
        ([d for k, d in state.chain(id).items() if k < t], [d for k, d in state.chain(id).items() if k >= t])
        for id in (first, second)
    ]
    if first == second or not (parts[0][1] or parts[1][1]):
        raise SpinetrackError(
            f"There is nothing to swap from t = {t} on. Choose two different spines that are present then."
        )
    links = [
        (head[-1].id, tail[0].id) for (head, _), (_, tail) in zip(parts, parts[::-1], strict=True) if head and tail
    ]
    cuts = [(head[-1].id, tail[0].id) for head, tail in parts if head and tail]
    state = constrained(
        state, overrule=overrule, must_link=links, cannot_link=cuts, keep={id for cut in cuts for id in cut}
    )
    changes = {d.id: id for (_, tail), id in zip(parts, (second, first), strict=True) for d in tail}
    state = state.with_spines(changes)
    for p, q in sorted(state.constraints.cannot_link):
        if p in state.spine_of and state.spine_of[p] == state.spine_of.get(q):
            state = unlink(state, state.detections[p], state.detections[q])
    return state


def remove(state: State, detections: Iterable[Detection]) -> State:
    """Say that these are not spines. That withdraws what was said of them, but links across them hold."""
    for detection in detections:
        about = state.constraints.about({detection.id})
        bridge = [(p, s) for p, q in about.must_link for r, s in about.must_link if q == r]
        rest = state.constraints.minus(replace(about, cannot_link=frozenset()))
        constraints = rest.plus(reject=[detection.id], must_link=bridge, keep=about.required - {detection.id})
        heirs = [id for id in _part(state, detection) if id != detection.id] if detection.id in state.spine_of else []
        state = _pass_on(state, detection.id, heirs[0]) if heirs else state
        constraints = constraints.plus(keep=state.review.ids & set(heirs))
        still_verified = {id: until for id, until in state.review.verified.items() if id != detection.id}
        state = replace(state, constraints=constraints).with_review(verified=still_verified)
        state = state.with_spines({detection.id: None})
    return state


def _pass_on(state: State, id: int, heir: int) -> State:
    """Move what belongs to the whole spine from one of its detections to another."""
    notes, tags = dict(state.review.notes), dict(state.review.tags)
    for texts in (notes, tags):
        if id in texts:
            texts[heir] = "; ".join(filter(None, [texts.get(heir), texts.pop(id)]))
    hidden = frozenset((heir if k == id else k, t) for k, t in state.review.hidden)
    return state.with_review(notes=notes, tags=tags, hidden=hidden)


def keep(state: State, detection: Detection) -> State:
    """Say that this is a spine, whatever was said before."""
    state = constrained(state, overrule=True, keep=[detection.id])
    return state if detection.id in state.spine_of else state.with_spines({detection.id: state.next_spine})


def verify(state: State, spine_ids: Iterable[int]) -> State:
    """Lock spines whole: their detections, their links, and their ends, as far as all that can be seen now."""
    unseen = state.out_of_sight - state.constraints.required - state.review.ids
    chains = [[d for d in state.chain(spine_id).values() if d.id not in unseen] for spine_id in spine_ids]
    ids = {d.id for chain in chains for d in chain}
    steps = [(a.id, b.id) for chain in chains for a, b in pairwise(chain)]
    state = constrained(state, overrule=True, keep=ids, must_link=steps)
    times = range(len(state.candidates))
    not_shown = unseen_among(state, (pair for chain in chains for pair in absences(chain, times)))
    return state.with_review(
        verified={**state.review.verified, **dict.fromkeys(ids, times[-1])},
        unvouched=frozenset(entry for entry in state.review.unvouched if entry[0] not in ids) | not_shown,
    )


def is_hidden(state: State, spine_id: int, t: int) -> bool:
    return any((d.id, t) in state.review.hidden for d in state.chain(spine_id).values())


def set_observable(state: State, spine_id: int, t: int, observable: bool) -> State:
    """Say whether a spine could be seen at a time point. If not, its detection there is set aside, not removed."""
    state.check_time(t)
    chain = state.chain(spine_id)
    if observable:
        return state.with_review(hidden=state.review.hidden - {(d.id, t) for d in chain.values()})
    if chain.keys() == {t}:
        raise SpinetrackError(f"Spine {spine_id} is seen only at t = {t}. Remove it instead.")
    holders = [chain[t]] if t in chain else neighbours(chain, t)
    return state.with_review(hidden=state.review.hidden | {(d.id, t) for d in holders})


def neighbours(chain: Mapping[int, Detection], t: int) -> list[Detection]:
    """A spine's last detection before a time point, and its first after it."""
    return [d for k, d in chain.items() if k < t][-1:] + [d for k, d in chain.items() if k > t][:1]


def set_class(state: State, detections: Iterable[Detection], name: str | None) -> State:
    """None hands the class back to the measurement."""
    if name not in (None, *CLASSES):
        raise SpinetrackError(f"There is no class {name!r}. Choose one of {', '.join(CLASSES)}.")
    ids = {d.id for d in detections}
    classes = {id: other for id, other in state.review.classes.items() if id not in ids}
    if name is None:
        return state.with_review(classes=classes)
    return constrained(state, keep=ids).with_review(classes=classes | dict.fromkeys(ids, name))


def set_note(state: State, spine_id: int, text: str) -> State:
    return _with_text(state, spine_id, "note", text)


def set_tag(state: State, spine_id: int, text: str) -> State:
    return _with_text(state, spine_id, "tag", text)


def _with_text(state: State, spine_id: int, kind: str, text: str) -> State:
    if not isinstance(text, str):
        raise SpinetrackError(f"A {kind} is text, not {text!r}. Give an empty one to remove it.")
    ids = [d.id for d in state.chain(spine_id).values()]
    texts = {id: other for id, other in getattr(state.review, f"{kind}s").items() if id not in ids}
    if text:
        state, texts[ids[0]] = constrained(state, keep=ids[:1]), text
    return state.with_review(**{f"{kind}s": texts})
