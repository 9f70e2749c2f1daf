"""Random edits, runs, undo, redo, save, load and recovery, in any order and however the series was opened."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import spinetrack
from spinetrack import SpinetrackError
from spinetrack.edits import following, links, masks, stretches
from spinetrack.pipeline.rejoining import rejoin_loose_ends
from spinetrack.plugin.autosave import Autosave
from spinetrack.plugin.layers.arrays import LabelArray, View
from spinetrack.state.pages import pages
from spinetrack.storage.encoding import encode
from tests.helpers import HEAD_ROW, SHAFT_ROW, column_of, copy_of, head_at, state_of, toy_images, write_imagej

PICK, TIME, PLACE = st.integers(0, 40), st.integers(0, 3), st.integers(0, 3)
SHAFT_UM = SHAFT_ROW * 0.12
FORMS = ["array", "files", "file for each channel", "bare stacks, projected"]
SCRATCH = tempfile.TemporaryDirectory()
pytestmark = pytest.mark.filterwarnings("ignore::spinetrack.SpinetrackWarning")


@cache
def opened(form, given):
    """What a later time point is given as, and a project of the first four."""
    images, labels = toy_images("o o . o", "o o . o", "o . o o", "o o o o", "o o o .")
    folder, options = Path(tempfile.mkdtemp(dir=SCRATCH.name)), {"voxel_size": (0.12, 0.12), "channel": 0}
    for t, image in enumerate(images):
        if form == "bare stacks, projected":
            tifffile.imwrite(folder / f"day{t}.tif", np.stack([image] * 5), metadata=None)
            options |= {"voxel_size": (1, 0.12, 0.12), "max_project": True}
        for name in {"files": [""], "file for each channel": ["_Ch1", "_Ch2"]}.get(form, []):
            write_imagej(folder / f"day{t}{name}.tif", image, "YX")
    later = images[4] if form == "array" else sorted(folder.glob("day4*"))
    first = images[:4] if form == "array" else sorted(folder.glob("day[0-3]*"))
    series = spinetrack.read(first, axes="TYX" if form == "array" else None, **options)
    settings = spinetrack.Settings(tracking={"max_distance": 2.5})
    return later, spinetrack.analyze(series, settings, labels=labels[:4] if given else None)


def snapshot(project):
    document, arrays = encode(state_of(project))
    return document, {name: array.tobytes() for name, array in arrays.items()}


def voxels(project):
    return {(d.t, *v) for d in state_of(project).detections.values() for v in d.mask.voxels.tolist()}


class Proofreading(RuleBasedStateMachine):
    @initialize(tracker=st.sampled_from(["joint", "pairwise"]), given=st.booleans(), form=st.sampled_from(FORMS))
    def start(self, tracker, given, form):
        self.later, project = opened(form, given)
        self.project = copy_of(project)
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

    @rule(t=TIME, place=PLACE, a=PICK)
    def add_to(self, t, place, a):
        self.do(self.project.add, t, head_at(place), spine_id=self.ref(a)[1])

    @rule(t=TIME, x=st.floats(1, 13), name=st.sampled_from(["cut", "trace", "exclude", "include", "bound", "check"]))
    def branch(self, t, x, name):
        p, ends = self.project, [(SHAFT_UM, x / 2), (SHAFT_UM, x / 2 + 6)]
        edits = {
            "cut": lambda: p.cut_branch(t, 1, (SHAFT_UM, x)),
            "trace": lambda: p.trace_branch(t, ends, 1),
            "exclude": lambda: p.set_included(1, False),
            "include": lambda: p.set_included(1, True),
            "bound": lambda: p.set_stretch(1, ends if t else None),
            "check": lambda: p.check_page(1),
        }
        self.do(edits[name], erases=name == "trace")

    @rule(t=TIME, place=PLACE, a=PICK, name=st.sampled_from(["add", "remove", "uncheck"]))
    def as_the_window_does(self, t, place, a, name):
        history, before = self.project._history, state_of(self.project)

        def added():
            state, id = masks.add(before, t, head_at(place), history.image)
            return following.follow_light(state, state.detections[id], history.image)

        def edit():
            edited = {
                "add": added,
                "remove": lambda: links.remove(before, [before.find(self.ref(a))]),
                "uncheck": lambda: stretches.uncheck(before, pages(before)[0]) if pages(before) else before,
            }[name]()
            solved = rejoin_loose_ends(before, edited, history.associate)
            assert solved.spine_of.keys() == edited.spine_of.keys()
            history.commit(name, solved)

        self.do(edit)

    @rule(t=TIME, a=PICK)
    def reverting_restores_the_tables(self, t, a):
        p, state, id = self.project, state_of(self.project), self.ref(a)[1]
        if id in state.chains and not state.review.hidden:
            before = p.spines, p.dynamics
            for observable in (False, True):
                self.do(p.set_observable, t, id, observable)
            for table, earlier in zip((p.spines, p.dynamics), before, strict=True):
                pd.testing.assert_frame_equal(table, earlier)

    @rule(name=st.sampled_from(["detect", "register", "times", "append", "leave out", "use"]), t=TIME)
    def run_again(self, name, t):
        p, before = self.project, state_of(self.project)
        runs = {
            "detect": lambda: p.run(p.settings.updated(tracing={"min_contrast": 4.5 + t})),
            "register": lambda: p.run(p.settings.updated(registration={"smoothness": 3 + t})),
            "times": lambda: p.calibrate(times=np.arange(len(p.series)) * (t + 1.0)),
            "append": lambda: p.append(self.later, times=[p.series.times[-1] + 1]),
            "leave out": lambda: p.set_used(t, False),
            "use": lambda: p.set_used(t, None),
        }
        self.do(runs[name], erases=True)
        assert state_of(p).constraints == before.constraints
        assert state_of(p).review.ids == before.review.ids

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
        in_labels = {(t, id) for t in range(len(labels)) for id in np.unique(labels[t][labels[t] > 0])}
        assert sorted(in_labels) == sorted(zip(table.t, table.spine_id, strict=True))
        pd.testing.assert_frame_equal(loaded.spines, self.project.spines)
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

    @rule()
    def crash_and_recover(self):
        history = self.project._history
        with tempfile.TemporaryDirectory() as name:
            copy = Autosave(history)
            copy.path = Path(name, "copy.spinetrack")
            copy.write()
            assert copy.path.exists() == history.unsaved_work
            assert not history.unsaved_work or snapshot(spinetrack.load(copy.path)) == snapshot(self.project)

    @invariant()
    def outputs_agree(self):
        p, counts = self.project, ["stable", "gained", "lost"]
        assert p.pages[counts].sum().tolist() == p.dynamics[counts].sum().tolist()
        assert p.pages.spines.sum() == sum(map(len, state_of(p).spines.values()))

    @invariant()
    def masks_never_overlap(self):
        assert len(voxels(self.project)) == sum(d.mask.size for d in state_of(self.project).detections.values())


TestProofreading = Proofreading.TestCase
TestProofreading.settings = settings(max_examples=40, stateful_step_count=25)
