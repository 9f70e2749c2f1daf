"""Corrections of tracks. Each takes a state and returns the next, which shows the correction at once."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

from spinetrack.measure.shape import CLASSES
from spinetrack.model.constraints import Constraints, Link
from spinetrack.model.detection import Detection
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.state.state import State
from spinetrack.state.vouching import find_unobservable_pairs, pair_absences


def constrain(state: State, *, overrule: bool = False, **more: Iterable) -> State:
    """Add constraints. Earlier ones that contradict them raise, or give way if `overrule` is set."""
    new = Constraints().plus(**more)
    constraints = state.constraints.plus(**vars(new))
    while culprits := constraints.contradiction():
        earlier = culprits.minus(new)
        if not overrule or earlier == Constraints():
            culprit = earlier.describe(state.name)
            raise ConflictError(f"This contradicts an earlier correction: {culprit}. Undo that one, or overrule it.")
        constraints = constraints.minus(earlier).plus(keep=earlier.required - constraints.reject)
    spanned: list[tuple[Detection, int]] = []
    for first, second in new.must_link - state.constraints.must_link:
        a, b = state.detections[first], state.detections[second]
        spanned += pair_absences((a, b), range(a.t + 1, b.t))
    unvouched = state.review.unvouched | find_unobservable_pairs(state, spanned)
    return replace(state, constraints=constraints).with_review(unvouched=unvouched)


def _in_order(a: Detection, b: Detection) -> tuple[Detection, Detection]:
    if a.t == b.t:
        raise SpinetrackError(f"Both are at t = {a.t}. Choose two time points, or merge them if they are one spine.")
    return (a, b) if a.t < b.t else (b, a)


def _ids_in_spine(state: State, detection: Detection, first: float = 0, last: float = float("inf")) -> list[int]:
    """The ids in a detection's spine from one time point to another."""
    chain = state.chains[state.spine_of[detection.id]]
    return [d.id for t, d in chain.items() if first <= t <= last]


def link(state: State, a: Detection, b: Detection, *, overrule: bool = False) -> State:
    """Make `a` and `b` one spine: the first's up to it, and the second's from it on.

    What either spine has in between stays in it, and what is displaced becomes a spine of its own.
    """
    a, b = _in_order(a, b)
    spine_id = state.spine_of[a.id]
    path = _find_path(state, a, b)
    joined = _join_chains(state, a, b, path)
    members = set(joined)

    def inside(pairs: Iterable[Link]) -> set[Link]:
        return {(p, q) for p, q in pairs if p in members and q in members}

    spanning = inside(state.constraints.must_link)
    apart = inside(state.constraints.cannot_link)
    # Asking for the steps between two that must be apart brings that contradiction to light.
    wanted = {*pairwise(path), *_steps_between(spanning, joined), *_steps_between(apart, joined)}
    state = replace(state, constraints=state.constraints.minus(Constraints(must_link=frozenset(spanning))))
    state = constrain(state, overrule=overrule, must_link=wanted)
    displaced = [id for id in _ids_in_spine(state, a) if id not in members]
    return state.with_spines(dict.fromkeys(displaced, state.next_spine) | dict.fromkeys(joined, spine_id))


def _find_path(state: State, a: Detection, b: Detection) -> list[int]:
    """The ids from `a` to `b`, through what their spines have in between. Where both have one, that of `a` wins."""
    chain_a = state.chains[state.spine_of[a.id]]
    chain_b = state.chains[state.spine_of[b.id]]
    either = chain_b | chain_a
    between = [either[t].id for t in sorted(either) if a.t < t < b.t]
    return [a.id, *between, b.id]


def _join_chains(state: State, a: Detection, b: Detection, path: list[int]) -> list[int]:
    """The ids of the spine that results from linking `a` to `b` along a path, in order of time."""
    chain_a = state.chains[state.spine_of[a.id]]
    chain_b = state.chains[state.spine_of[b.id]]
    if chain_a.keys() & chain_b.keys():
        return _ids_in_spine(state, a, last=a.t - 1) + path + _ids_in_spine(state, b, first=b.t + 1)
    # A spine that only fills a gap in the other is woven in, so the link across that gap becomes two.
    woven = chain_a | chain_b
    return [woven[t].id for t in sorted(woven)]


def _steps_between(pairs: Iterable[Link], chain: list[int]) -> set[Link]:
    """The links of a chain that lead from one end of each pair to the other."""
    steps: set[Link] = set()
    for first, last in pairs:
        steps.update(pairwise(chain[chain.index(first) : chain.index(last) + 1]))
    return steps


def unlink(state: State, a: Detection, b: Detection, *, overrule: bool = False) -> State:
    """Keep both, but never in one spine. If they are in one now, it is cut between them."""
    a, b = _in_order(a, b)
    state = constrain(state, overrule=overrule, keep=[a.id, b.id], cannot_link=[(a.id, b.id)])
    if state.spine_of[a.id] != state.spine_of[b.id]:
        return state
    steps = pairwise(_ids_in_spine(state, a, a.t, b.t))
    loose_steps = [step for step in steps if step not in state.constraints.must_link]
    _, first_after_cut = loose_steps[-1]
    cut_off = _ids_in_spine(state, b, first=state.detections[first_after_cut].t)
    return state.with_spines(dict.fromkeys(cut_off, state.next_spine))


class _Halves(NamedTuple):
    """The detection ids of a spine before a time point, and from it on."""

    before: list[int]
    onward: list[int]

    @classmethod
    def of(cls, chain: Mapping[int, Detection], t: int) -> "_Halves":
        return cls([d.id for d in chain.values() if d.t < t], [d.id for d in chain.values() if d.t >= t])

    def links_to(self, other: "_Halves") -> list[Link]:
        """The link from its first half to the second half of another, or none if either is empty."""
        return [(self.before[-1], other.onward[0])] if self.before and other.onward else []


def swap(state: State, t: int, first: int, second: int, *, overrule: bool = False) -> State:
    """Two spines exchange everything from time point t on."""
    a = _Halves.of(state.chain(first), t)
    b = _Halves.of(state.chain(second), t)
    if first == second or not (a.onward or b.onward):
        raise SpinetrackError(
            f"There is nothing to swap from t = {t} on. Choose two different spines that are present then."
        )
    crossed = a.links_to(b) + b.links_to(a)
    cuts = a.links_to(a) + b.links_to(b)
    cut_ends = {id for cut in cuts for id in cut}
    state = constrain(state, overrule=overrule, must_link=crossed, cannot_link=cuts, keep=cut_ends)
    state = state.with_spines(dict.fromkeys(a.onward, second) | dict.fromkeys(b.onward, first))
    return _part_unlinked(state)


def _part_unlinked(state: State) -> State:
    """Cut each spine that holds two detections which must be apart."""
    for p, q in sorted(state.constraints.cannot_link):
        if p in state.spine_of and state.spine_of[p] == state.spine_of.get(q):
            state = unlink(state, state.detections[p], state.detections[q])
    return state


def remove(state: State, detections: Iterable[Detection]) -> State:
    """Say that these are not spines. That withdraws what was said of them, but links across them hold."""
    for detection in detections:
        state = _remove_one(state, detection)
    return state


def _remove_one(state: State, detection: Detection) -> State:
    constraints = _reject(state.constraints, detection.id)
    members = _ids_in_spine(state, detection) if detection.id in state.spine_of else []
    heirs = [id for id in members if id != detection.id]
    if heirs:
        state = _pass_on(state, detection.id, heirs[0])
    constraints = constraints.plus(keep=state.review.ids & set(heirs))
    still_verified = {id: until for id, until in state.review.verified.items() if id != detection.id}
    state = replace(state, constraints=constraints).with_review(verified=still_verified)
    return state.with_spines({detection.id: None})


def _reject(constraints: Constraints, id: int) -> Constraints:
    """Reject a detection. Those that were linked to it are kept, and linked to each other."""
    about = constraints.about({id})
    predecessors = [earlier for earlier, later in about.must_link if later == id]
    successors = [later for earlier, later in about.must_link if earlier == id]
    bridges = list(product(predecessors, successors))
    withdrawn = replace(about, cannot_link=frozenset())
    return constraints.minus(withdrawn).plus(reject=[id], must_link=bridges, keep=about.required - {id})


def _pass_on(state: State, id: int, heir: int) -> State:
    """Move what belongs to the whole spine from one of its detections to another."""
    notes, tags = dict(state.review.notes), dict(state.review.tags)
    for texts in (notes, tags):
        if id in texts:
            texts[heir] = "; ".join(filter(None, [texts.get(heir), texts.pop(id)]))
    hidden = frozenset((heir if holder == id else holder, t) for holder, t in state.review.hidden)
    return state.with_review(notes=notes, tags=tags, hidden=hidden)


def keep(state: State, detection: Detection) -> State:
    """Say that this is a spine, whatever was said before."""
    state = constrain(state, overrule=True, keep=[detection.id])
    return state if detection.id in state.spine_of else state.with_spines({detection.id: state.next_spine})


def verify(state: State, spine_ids: Iterable[int]) -> State:
    """Lock spines whole: their detections, their links, and their ends, as far as all that can be seen now."""
    unseen = state.out_of_sight - state.constraints.required - state.review.ids
    chains = []
    for spine_id in spine_ids:
        chains.append([d for d in state.chain(spine_id).values() if d.id not in unseen])
    ids = {d.id for chain in chains for d in chain}
    steps = [(a.id, b.id) for chain in chains for a, b in pairwise(chain)]
    state = constrain(state, overrule=True, keep=ids, must_link=steps)

    times = range(len(state.candidates))
    verified = {**state.review.verified, **dict.fromkeys(ids, times[-1])}
    not_shown = find_unobservable_pairs(state, (pair for chain in chains for pair in pair_absences(chain, times)))
    of_others = frozenset((id, t) for id, t in state.review.unvouched if id not in ids)
    return state.with_review(verified=verified, unvouched=of_others | not_shown)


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
    before = [d for d in chain.values() if d.t < t]
    after = [d for d in chain.values() if d.t > t]
    return before[-1:] + after[:1]


def set_class(state: State, detections: Iterable[Detection], name: str | None) -> State:
    """None hands the class back to the measurement."""
    if name not in (None, *CLASSES):
        raise SpinetrackError(f"There is no class {name!r}. Choose one of {', '.join(CLASSES)}.")
    ids = {d.id for d in detections}
    classes = {id: other for id, other in state.review.classes.items() if id not in ids}
    if name is None:
        return state.with_review(classes=classes)
    return constrain(state, keep=ids).with_review(classes=classes | dict.fromkeys(ids, name))


def set_note(state: State, spine_id: int, text: str) -> State:
    state, notes = _replace_text(state, spine_id, state.review.notes, text, kind="note")
    return state.with_review(notes=notes)


def set_tag(state: State, spine_id: int, text: str) -> State:
    state, tags = _replace_text(state, spine_id, state.review.tags, text, kind="tag")
    return state.with_review(tags=tags)


def _replace_text(
    state: State, spine_id: int, texts: Mapping[int, str], text: str, kind: str
) -> tuple[State, dict[int, str]]:
    """The spine's first detection holds the text, and is kept for that. Also returns the new `texts`."""
    if not isinstance(text, str):
        raise SpinetrackError(f"A {kind} is text, not {text!r}. Give an empty one to remove it.")
    ids = [d.id for d in state.chain(spine_id).values()]
    of_others = {id: other for id, other in texts.items() if id not in ids}
    if not text:
        return state, of_others
    holder = ids[0]
    return constrain(state, keep=[holder]), of_others | {holder: text}
