"""The whole path in one widget."""

from qtpy.QtWidgets import QTabWidget

from spinetrack.pipeline.warmup import compile_ahead
from spinetrack.plugin.pages.cohort import CohortPanel
from spinetrack.plugin.pages.export import ExportPanel
from spinetrack.plugin.pages.open import OpenPanel
from spinetrack.plugin.pages.proofread import ProofreadPanel
from spinetrack.plugin.pages.results import ResultsPanel
from spinetrack.plugin.pages.settings import SettingsPanel
from spinetrack.plugin.panel import Dock, Panel, make_scrollable
from spinetrack.plugin.session import Session
from spinetrack.state.state import Stage


class MainPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.open = OpenPanel(session)
        self.proofread = ProofreadPanel(session)
        self.results = ResultsPanel(session)
        self.export = ExportPanel(session)
        self.cohort = CohortPanel(session)
        settings = SettingsPanel(session)
        self.tabs = QTabWidget()
        pages = {
            "Open": self.open,
            "Settings": settings,
            "Proofread": self.proofread,
            "Results": self.results,
            "Export": self.export,
            "Cohort": self.cohort,
        }
        self._pages = list(pages.values())
        for title, page in pages.items():
            self.tabs.addTab(make_scrollable(page), title)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(self.tabs)
        session.opened.connect(self._opened)
        session.blind_changed.connect(self._hide_names)
        self._hide_names()
        compile_ahead()

    def _hide_names(self) -> None:
        for index, page in enumerate(self._pages):
            is_hidden = self.session.blind and page.shows_names
            self.tabs.setTabVisible(index, not is_hidden)

    def show_page(self, page: Panel) -> None:
        self.tabs.setCurrentIndex(self._pages.index(page))

    def _opened(self) -> None:
        if self.session.state.stage == Stage.TRACK and self.session.cohort.current is None:
            self.show_page(self.proofread)


class MainWidget(Dock):
    panel_type = MainPanel
