"""A widget for each stage: its settings, and a button that runs the pipeline up to it."""

from collections.abc import Callable
from dataclasses import replace

from qtpy.QtWidgets import QCheckBox

from spinetrack.plugin.forms import SettingsForm
from spinetrack.plugin.pages.preview import FLOW_LAYERS, clear_preview, preview
from spinetrack.plugin.pages.registration import PairsPanel
from spinetrack.plugin.panel import Dock, Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.state.state import Stage


class StagePanel(Panel):
    shows_names = True

    def __init__(self, session: Session, sections: tuple[str, ...], action: str, until: Stage) -> None:
        super().__init__(session)
        self.form = SettingsForm(session, *sections)
        self.run = self.button(
            action,
            "Redo this stage, and earlier ones if they are out of date. Corrections stay.",
            lambda: session.run(until),
        )
        self.column.addWidget(self.form)
        self.column.addWidget(self.run)


class DetectPanel(StagePanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session, ("detection", "tracing"), "Detect", Stage.DETECT)
        self.column.addStretch()


class SegmentPanel(StagePanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session, ("segmentation", "ggvf"), "Detect and segment", Stage.DETECT)
        self.shown = {name: QCheckBox(name, toolTip=tip) for name, tip in FLOW_LAYERS.items()}
        self.preview = self.button(
            "Preview the region in view",
            "Try the settings on what the canvas shows. The project does not change.",
            lambda: preview(session, [name for name, box in self.shown.items() if box.isChecked()]),
        )
        self.add_row(self.preview, self.button("Clear", "Remove the preview layers.", lambda: clear_preview(session)))
        self.column.addWidget(text_label("With the preview, also show the steps of the ggvf detector:"))
        self.add_row(*self.shown.values())
        self.column.addStretch()


class RegisterPanel(StagePanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session, ("registration",), "Register", Stage.REGISTER)
        self.pairs = PairsPanel(session)
        self.column.insertWidget(0, self.pairs, 1)


class TrackPanel(StagePanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session, ("tracking",), "Track", Stage.TRACK)
        self.column.addStretch()


class ViewOptions(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.aligned = QCheckBox(
            "Aligned view", toolTip="Flip through time with the dendrite standing still. Painting is off."
        )
        self.projected = QCheckBox("Projection", toolTip="Show and edit each stack from above.")
        self.column.setContentsMargins(0, 0, 0, 0)
        self.add_row(self.aligned, self.projected)
        for name in ("aligned", "projected"):
            getattr(self, name).clicked.connect(self._setter(name))

    def _setter(self, name: str) -> Callable[[bool], None]:
        session, box = self.session, getattr(self, name)

        def apply(on: bool) -> None:
            session.attempt(lambda: session.set_view(replace(session.layers.view, **{name: on})))
            box.setChecked(on and session.is_open)

        return apply

    def refresh(self) -> None:
        view = self.session.layers.view
        self.aligned.setChecked(view.aligned)
        self.projected.setChecked(view.projected)
        self.projected.setEnabled(self.session.state.series.ndim == 3)


class DetectWidget(Dock):
    panel_type = DetectPanel


class SegmentWidget(Dock):
    panel_type = SegmentPanel


class RegisterWidget(Dock):
    panel_type = RegisterPanel


class TrackWidget(Dock):
    panel_type = TrackPanel
