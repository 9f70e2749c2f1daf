"""The Cohort page."""

from functools import partial

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QListWidget, QListWidgetItem

from spinetrack.model.words import number_of
from spinetrack.plugin import dialogs
from spinetrack.plugin.cohort_walk import Entry
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import ORDERS, WHOLE_COHORT, Pager
from spinetrack.plugin.sheet.window import open_sheet
from spinetrack.plugin.status import for_screen
from spinetrack.results.estimate import checked_share


class CohortPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.walk = walk = session.cohort
        self.blind = QCheckBox("Blind", toolTip="Shuffle the series, and hide their names, groups and paths.")
        self.items = QListWidget(focusPolicy=Qt.FocusPolicy.NoFocus, toolTip="Click a series to open it.")
        self.items.setWordWrap(True)
        self.items.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.summary = text_label(
            "Analyse a cohort with spinetrack batch, and open its results here to proofread them."
        )
        self.add_row(self.button("Results of batch…", "The folder with status.csv.", self._choose), self.blind)
        self.column.addWidget(self.items, 1)
        self.column.addWidget(self.summary)
        self.add_row(
            self.button("Random page", ORDERS[WHOLE_COHORT], self._offer_random_page),
            self.button("Next series", "Save this one, and open the next. Key on the sheet: N", walk.open_next),
            self.button("Pool again", "Bring the cohort's tables and report up to date.", walk.pool),
        )
        self.blind.clicked.connect(self._set_blind)
        self.items.clicked.connect(lambda index: session.attempt(partial(walk.open_series, index.row())))
        walk.changed.connect(self.refresh)
        self._wants_sheet = False
        session.opened.connect(self._show_sheet)

    def _choose(self) -> None:
        if out := dialogs.ask_folder("Choose the results of spinetrack batch"):
            self.walk.open(out)

    def _offer_random_page(self) -> None:
        Pager.of(self.session).set_order(WHOLE_COHORT)
        self._wants_sheet = True
        self._show_sheet()

    def _show_sheet(self) -> None:
        """Once the series is open."""
        if self._wants_sheet and self.session.is_open and not self.session.tasks.job:
            self._wants_sheet = False
            open_sheet(self.session)

    def _set_blind(self, blind: bool) -> None:
        self.session.attempt(partial(self.walk.set_blind, blind))
        self.refresh()

    def refresh(self) -> None:
        blind = self.session.blind
        self.blind.setChecked(blind)
        self.items.clear()
        for k, (entry, pages) in enumerate(zip(self.walk.entries, self.walk.pages(), strict=True)):
            item = QListWidgetItem(_describe_blind(k, pages) if blind else _describe(entry, pages), self.items)
            item.setToolTip("" if blind else "\n".join(map(for_screen, entry.warnings)))
            item.setSelected(k == self.walk.current)
        if self.walk.entries:
            self.summary.setText(f"All series: {self.walk.headline()}")


def _describe(entry: Entry, pages: pd.DataFrame) -> str:
    outcome = entry.outcome
    share = checked_share(pages)
    checked = f"{share['checked_um']:.0f} of {share['length_um']:.0f} µm checked"
    text = f"{outcome.name} ({outcome.animal}, {outcome.group}): {checked}"
    if entry.warnings:
        text += f", {number_of(len(entry.warnings), 'warning')}"
    return text


def _describe_blind(number: int, pages: pd.DataFrame) -> str:
    """Its length, or the number of its pages or warnings, would give it away."""
    is_page = pages.page > 0  # the row of the spines on no branch has the number 0
    checked = pages.checked[is_page] != "no"
    if checked.all():
        how_much = "all"
    elif checked.any():
        how_much = "some"
    else:
        how_much = "nothing"
    return f"Series {number + 1}: {how_much} checked"
