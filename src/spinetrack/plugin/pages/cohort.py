"""The Cohort page."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QListWidget, QListWidgetItem

from spinetrack.model.words import number_of
from spinetrack.plugin import dialogs
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.results.estimate import checked_share


class CohortPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.walk = walk = session.cohort
        self.blind = QCheckBox("Blind", toolTip="Shuffle the series, and hide their names, groups and paths.")
        self.items = QListWidget(focusPolicy=Qt.FocusPolicy.NoFocus, toolTip="Click a series to open it.")
        self.summary = text_label(
            "Analyse a cohort with spinetrack batch, and open its results here to proofread them."
        )
        self.add_row(self.button("Results of batch…", "The folder with status.csv.", self._choose), self.blind)
        self.column.addWidget(self.items, 1)
        self.column.addWidget(self.summary)
        self.add_row(
            self.button("Next series", "Save this one, and open the next. Key on the sheet: N", walk.open_next),
            self.button("Pool again", "Bring the cohort's tables and report up to date.", walk.pool),
        )
        self.blind.clicked.connect(self._set_blind)
        self.items.clicked.connect(lambda index: session.attempt(partial(walk.open_series, index.row())))
        walk.changed.connect(self.refresh)

    def _choose(self) -> None:
        if out := dialogs.ask_folder("Choose the results of spinetrack batch"):
            self.walk.open(out)

    def _set_blind(self, blind: bool) -> None:
        self.session.attempt(partial(self.walk.set_blind, blind))
        self.blind.setChecked(self.session.blind)

    def refresh(self) -> None:
        self.items.clear()
        for k, (entry, pages) in enumerate(zip(self.walk.entries, self.walk.pages(), strict=True)):
            one, share, blind = entry.outcome, checked_share(pages), self.session.blind
            name = f"Series {k + 1}" if blind else f"{one.name} ({one.animal}, {one.group})"
            warned = f", {number_of(len(entry.warnings), 'warning')}" * bool(entry.warnings)
            item = QListWidgetItem(
                f"{name}: {share['checked_um']:.0f} of {share['length_um']:.0f} µm checked{warned}", self.items
            )
            item.setToolTip("" if blind else "\n".join(map(dialogs.for_screen, entry.warnings)))
            item.setSelected(k == self.walk.current)
        if self.walk.entries:
            self.summary.setText(f"All series: {self.walk.headline()}")
