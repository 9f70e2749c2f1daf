"""A widget for each stage: its settings, and a button that runs the pipeline up to it."""

from qtpy.QtWidgets import QCheckBox, QTabWidget

from spinetrack.plugin.forms import SettingsForm
from spinetrack.plugin.pages.preview import FLOW_LAYERS, clear_preview, start_preview
from spinetrack.plugin.pages.registration import PairsPanel
from spinetrack.plugin.panel import Dock, Panel, make_scrollable, text_label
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
            self._start_preview,
        )
        self.add_row(self.preview, self.button("Clear", "Remove the preview layers.", lambda: clear_preview(session)))
        self.column.addWidget(text_label("With the preview, also show the steps of the ggvf detector:"))
        self.add_row(*self.shown.values())
        self.column.addStretch()

    def _start_preview(self) -> None:
        steps = [name for name, box in self.shown.items() if box.isChecked()]
        start_preview(self.session, steps)


class RegisterPanel(StagePanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session, ("registration",), "Register", Stage.REGISTER)
        self.pairs = PairsPanel(session)
        self.column.insertWidget(0, self.pairs, 1)


class TrackPanel(StagePanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session, ("tracking",), "Track", Stage.TRACK)
        self.column.addStretch()


class SettingsPanel(Panel):
    """All stages, a tab each."""

    shows_names = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        tabs = QTabWidget()
        tabs.addTab(make_scrollable(DetectPanel(session)), "Detect")
        tabs.addTab(make_scrollable(SegmentPanel(session)), "Segment")
        tabs.addTab(make_scrollable(RegisterPanel(session)), "Register")
        tabs.addTab(make_scrollable(TrackPanel(session)), "Track")
        self.column.addWidget(tabs)
        self.column.addWidget(
            self.button("Run all", "Redo the stages whose settings have changed. Corrections stay.", session.run)
        )


class DetectWidget(Dock):
    panel_type = DetectPanel


class SegmentWidget(Dock):
    panel_type = SegmentPanel


class RegisterWidget(Dock):
    panel_type = RegisterPanel


class TrackWidget(Dock):
    panel_type = TrackPanel
