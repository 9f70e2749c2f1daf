"""The whole path in one widget."""

from qtpy.QtWidgets import QTabWidget

from spinetrack.pipeline.warmup import compile_ahead
from spinetrack.plugin.pages.cohort import CohortPanel
from spinetrack.plugin.pages.export import ExportPanel
from spinetrack.plugin.pages.open import OpenPanel
from spinetrack.plugin.pages.proofread import ProofreadPanel
from spinetrack.plugin.pages.results import ResultsPanel
from spinetrack.plugin.pages.settings import DetectPanel, RegisterPanel, SegmentPanel, TrackPanel
from spinetrack.plugin.panel import Dock, Panel, make_scrollable
from spinetrack.plugin.session import Session
from spinetrack.state.state import Stage


class MainPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.open, self.proofread = OpenPanel(session), ProofreadPanel(session)
        self.results, self.export = ResultsPanel(session), ExportPanel(session)
        self.cohort = CohortPanel(session)
        settings, stages = Panel(session), QTabWidget()
        for title, stage in {
            "Detect": DetectPanel,
            "Segment": SegmentPanel,
            "Register": RegisterPanel,
            "Track": TrackPanel,
        }.items():
            stages.addTab(make_scrollable(stage(session)), title)
        settings.shows_names = True
        settings.column.addWidget(stages)
        settings.column.addWidget(
            self.button("Run all", "Redo the stages whose settings have changed. Corrections stay.", session.run)
        )
        self.tabs = QTabWidget()
        pages = {
            "Open": self.open,
            "Settings": settings,
            "Proofread": self.proofread,
            "Results": self.results,
            "Export": self.export,
            "Cohort": self.cohort,
        }
        for title, page in pages.items():
            self.tabs.addTab(make_scrollable(page), title)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(self.tabs)
        session.opened.connect(self._opened)
        session.blind_changed.connect(self._hide_names)
        self._hide_names()
        compile_ahead()

    def _hide_names(self) -> None:
        for k in range(self.tabs.count()):
            self.tabs.setTabVisible(k, not (self.session.blind and self.tabs.widget(k).widget().shows_names))

    def show_page(self, page: Panel) -> None:
        self.tabs.setCurrentIndex(next(k for k in range(self.tabs.count()) if self.tabs.widget(k).widget() is page))

    def _opened(self) -> None:
        if self.session.state.stage == Stage.TRACK and self.session.cohort.current is None:
            self.show_page(self.proofread)


class MainWidget(Dock):
    panel_type = MainPanel
