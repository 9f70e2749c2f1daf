"""How fast a real window answers, on stacks of 80 × 1024 × 1024. Each gesture is timed up to a finished redraw."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import spinetrack
from benchmarks.common import Rows, scratch, table
from benchmarks.scale import large_series
from spinetrack.results import tables
from spinetrack.results.sheet.marks import Mark


@table
def editing() -> Rows:
    import napari
    from qtpy.QtWidgets import QApplication

    from spinetrack.plugin.session import Session
    from spinetrack.plugin.sheet.rows import Spot
    from spinetrack.plugin.sheet.view import SheetView
    from spinetrack.plugin.sheet.window import open_sheet

    viewer, path = napari.Viewer(), spinetrack.analyze(spinetrack.read(large_series())).save(scratch() / "large")
    session = Session.of(viewer)

    def settle() -> None:
        for _ in range(20):
            time.sleep(0.005)
            QApplication.processEvents()
            while session.tasks.running:
                QApplication.processEvents()

    def seconds(gesture: Callable[[], object], redraw: Callable[[], object]) -> float:
        settle()
        start = time.perf_counter()
        gesture()
        QApplication.processEvents()
        redraw()
        return time.perf_counter() - start

    def point_at(view: SheetView, mark: Mark) -> None:
        view.pointer = view.rows.point_of(mark.t, mark.along, mark.across)

    session.saving.open(path)
    settle()
    layer, canvas = session.layers.labels, partial(viewer.screenshot, canvas_only=True, flash=False)
    strokes, turns, pointings, edits, additions = [], [], [], [], []
    for row in tables.positions(session.state).query("t == 1").head(10).itertuples():
        session.layers.look_at(1, row.detection.head)
        place = [1, *row.detection.head / session.state.voxel_size + [0, 0, 3]]
        strokes.append(seconds(partial(layer.paint, place, row.spine_id), canvas))
    sheet = open_sheet(session)
    for _ in sheet.pager.pages[1:11]:
        turns.append(seconds(partial(sheet.press, "Right"), sheet.grab))
        if spines := [mark for mark in sheet.pager.sheet.marks if mark.is_spine]:
            spot = Spot(spines[0].t, spines[0].along, spines[0].across)
            pointings.append(seconds(partial(point_at, sheet.view, spines[-1]), sheet.grab))
            edits.append(seconds(partial(sheet.gestures.remove, spot, "here"), sheet.grab))
            additions.append(seconds(partial(sheet.gestures.click, spot), sheet.grab))
    session.history.saved = session.state
    session.close()
    viewer.close()
    timed = {
        "brush stroke": strokes,
        "page turn": turns,
        "pointing, with its close-up": pointings,
        "removal on the sheet": edits,
        "addition on the sheet": additions,
    }
    for name, times in timed.items():
        yield {"gesture": name, "seconds": np.median(times), "/ brush stroke": np.median(times) / np.median(strokes)}
