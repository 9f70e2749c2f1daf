"""Random edits, solves, undo, redo, save and load, in any order."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import spinetrack
from spinetrack import SpinetrackError
from spinetrack.edits import review
from spinetrack.plugin.layers.arrays import LabelArray, View
from spinetrack.storage.encoding import encode
from tests.helpers import HEAD_ROW, column_of, head_at, state_of, toy_project

PICK, TIME, PLACE = st.integers(0, 40), st.integers(0, 3), st.integers(0, 3)


def snapshot(project):
    document, arrays = encode(state_of(project))
    return document, {name: array.tobytes() for name, array in arrays.items()}


def voxels(project):
    return {(d.t, *v) for d in state_of(project).detections.values() for v in d.mask.voxels.tolist()}


class Proofreading(RuleBasedStateMachine):
    @initialize(tracker=st.sampled_from(["joint", "pairwise"]), given=st.booleans())
    def start(self, tracker, given):
        self.project = toy_project("o o . o", "o o . o", "o . o o", "o o o o", given=given)
        self.project.run(self.project.settings.updated(tracking={"tracker": tracker}))
        self.past, self.future = [], []

    def ref(self, pick):
        refs = [(t, id) for id, chain in state_of(self.project).chains.items() for t in chain]
        return refs[pick % len(refs)] if refs else (0, 1)

    def do(self, edit, *arguments, erases=False, **options):
        before, state, covered = snapshot(self.project), state_of(self.project), voxels(self.project)
        try:
            edit(*arguments, **options)
        except SpinetrackError:
            assert state_of(self.project) is state
        if state_of(self.project) is not state:
            self.past.append(before)
            self.future.clear()
        assert erases or covered <= voxels(self.project)

    @rule(name=st.sampled_from(["link", "unlink"]), a=PICK, b=PICK, overrule=st.booleans())
    def link(self, name, a, b, overrule):
        self.do(getattr(self.project, name), self.ref(a), self.ref(b), overrule=overrule)

    @rule(t=TIME, a=PICK, b=PICK, overrule=st.booleans())
    def swap(self, t, a, b, overrule):
        self.do(self.project.swap, t, self.ref(a)[1], self.ref(b)[1], overrule=overrule)

    @rule(a=PICK, all_times=st.booleans())
    def remove(self, a, all_times):
        self.do(self.project.remove, self.ref(a), all_times=all_times)

    @rule(t=TIME, place=PLACE)
    def add(self, t, place):
        self.do(self.project.add, t, head_at(place))

    @rule(t=TIME, place=PLACE, a=PICK, size=st.sampled_from([2, 5, 14]), erase=st.booleans())
    def paint(self, t, place, a, size, erase):
        square = np.argwhere(np.ones((2 * size, 2 * size))) - size + [HEAD_ROW, column_of(place)]
        self.do(self.project.paint, t, square, 0 if erase else self.ref(a)[1], erases=erase)

    @rule(a=PICK, b=PICK, place=PLACE)
    def merge_and_split(self, a, b, place):
        self.do(self.project.merge, self.ref(a), (self.ref(a)[0], self.ref(b)[1]))
        self.do(self.project.split, self.ref(a), head_at(place))

    @rule(a=PICK, t=TIME, name=st.sampled_from(["verify", "note", "class", "hide", "show", "propagate"]))
    def mark(self, a, t, name):
        p, ref = self.project, self.ref(a)
        edits = {
            "verify": lambda: p.verify(ref[1]),
            "note": lambda: p.set_note(ref[1], "ü"),
            "class": lambda: p.set_class(ref, "thin"),
            "hide": lambda: p.set_observable(t, ref[1], False),
            "show": lambda: p.set_observable(t, ref[1], True),
            "propagate": lambda: p.propagate(ref, backwards=t < 2),
        }
        self.do(edits[name], erases=name == "propagate")

    @rule(pick=PICK, yes=st.booleans())
    def answer(self, pick, yes):
        state, history = state_of(self.project), self.project._history
        if asked := review.decisions(state):
            self.do(lambda: history.commit("", review.answer(state, asked[pick % len(asked)], yes, overrule=True)))

    @rule()
    def associate(self):
        self.do(self.project.associate)
        first = snapshot(self.project)
        self.do(self.project.associate)
        assert snapshot(self.project) == first

    @rule(back=st.booleans())
    def undo_or_redo(self, back):
        source, target = (self.past, self.future) if back else (self.future, self.past)
        if source:
            target.append(snapshot(self.project))
            assert self.project.undo() if back else self.project.redo()
            assert snapshot(self.project) == source.pop()

    @rule()
    def save_export_and_load(self):
        with tempfile.TemporaryDirectory() as name:
            self.project.export(name, ["project", "tables", "labels"])
            loaded, table = spinetrack.load(Path(name, "project.spinetrack")), pd.read_csv(Path(name, "spines.csv"))
            labels = tifffile.imread(Path(name, "labels.ome.tif"))
        assert snapshot(loaded) == snapshot(self.project)
        np.testing.assert_array_equal(labels, LabelArray(lambda: state_of(loaded), View()))
        in_labels = {(t, id) for t in range(4) for id in np.unique(labels[t][labels[t] > 0])}
        assert sorted(in_labels) == sorted(zip(table.t, table.spine_id, strict=True))
        self.project, self.past, self.future = loaded, [], []

    @invariant()
    def constraints_hold(self):
        state = state_of(self.project)
        spine_of, constraints = state.spine_of, state.constraints
        assert constraints.required <= spine_of.keys()
        assert not constraints.reject & spine_of.keys()
        assert all(spine_of[a] == spine_of[b] for a, b in constraints.must_link)
        assert all(spine_of.get(a, -1) != spine_of.get(b, -2) for a, b in constraints.cannot_link)
        assert sum(map(len, state.chains.values())) == len(spine_of)

    @invariant()
    def masks_never_overlap(self):
        assert len(voxels(self.project)) == sum(d.mask.size for d in state_of(self.project).detections.values())


TestProofreading = Proofreading.TestCase
TestProofreading.settings = settings(max_examples=60, stateful_step_count=25)
