"""The table of spines and the list of branches."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QCheckBox, QHeaderView, QListWidget, QListWidgetItem, QTableView

from spinetrack.edits import branches
from spinetrack.model.branch import Branch
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.words import number_of
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.tools import CHOOSE_A_BRANCH, Tools, nearest_in_time
from spinetrack.state.pages import pages
from spinetrack.state.state import State

COLUMNS = {
    "id": "spine_id",
    "branch": "The branch it is on",
    "first": "The first time point at which it is present",
    "last": "The last time point at which it is present",
    "sure": "The confidence of its least certain decision",
    "✓": "Whether you have verified it",
    "note": "Your note",
}
"""The title and the tooltip of each field of `_Row`."""


class _Row(NamedTuple):
    spine_id: int
    branch_id: int
    first: int
    last: int
    confidence: float
    verified: str
    note: str


class _Model(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[_Row] = []
        self._sort_column = 0
        self._descending = False

    def rowCount(self, parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(COLUMNS)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.rows[index.row()][index.column()]
        return f"{value:.0%}" if isinstance(value, float) else str(value)

    def headerData(self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        title, tip = list(COLUMNS.items())[section]
        if role == Qt.ItemDataRole.DisplayRole:
            return title
        return tip if role == Qt.ItemDataRole.ToolTipRole else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._sort_column = column
        self._descending = order == Qt.SortOrder.DescendingOrder
        self.show(self.rows)

    def show(self, rows: list[_Row]) -> None:
        self.beginResetModel()
        self.rows = sorted(rows, key=lambda row: row[self._sort_column], reverse=self._descending)
        self.endResetModel()


class SpineTable(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.model = _Model()
        self.view = QTableView(focusPolicy=Qt.FocusPolicy.NoFocus, minimumHeight=80)
        self.view.setModel(self.model)
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.view.setSortingEnabled(True)
        self.view.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.view.verticalHeader().hide()
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.column.addWidget(self.view)
        self.view.clicked.connect(lambda index: session.attempt(partial(self._clicked, index.row())))
        self.model.modelReset.connect(self._show_selection)
        session.selection_changed.connect(self._show_selection)

    def refresh(self) -> None:
        state = self.session.state
        ids = np.array(list(state.spine_of), int)
        confidence = dict(zip(ids.tolist(), state.confidence(ids).min(axis=1).tolist(), strict=True))
        rows = []
        for spine_id, chain in state.spines.items():
            is_verified = all(d.id in state.review.verified for d in chain.values())
            row = _Row(
                spine_id=spine_id,
                branch_id=state.branch_of[spine_id],
                first=min(chain),
                last=max(chain),
                confidence=min(confidence[d.id] for d in chain.values()),
                verified="✓" if is_verified else "",
                note=state.note_of(spine_id),
            )
            rows.append(row)
        self.model.show(rows)

    def _clicked(self, row: int) -> None:
        session = self.session
        detection = nearest_in_time(session.state, self.model.rows[row].spine_id, session.layers.t)
        Tools.of(session).pick(detection, go=True)

    def _show_selection(self) -> None:
        ids = [row.spine_id for row in self.model.rows]
        spine_id = self.session.selected_spine
        if spine_id in ids:
            self.view.selectRow(ids.index(spine_id))
        else:
            self.view.clearSelection()


class BranchList(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.tools = Tools.of(session)
        self._ids: list[int] = []
        self.items = QListWidget(focusPolicy=Qt.FocusPolicy.NoFocus, minimumHeight=60)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(text_label("Tick the dendrites that matter. Click one to see it."))
        self.column.addWidget(self.items)
        self.show_doubted = QCheckBox(focusPolicy=Qt.FocusPolicy.NoFocus, toolTip="List them too, with the reason.")
        self.show_doubted.toggled.connect(lambda _: self.refresh_soon())
        self.column.addWidget(self.show_doubted)
        self.items.itemChanged.connect(lambda item: session.attempt(partial(self._ticked, item)))
        self.items.clicked.connect(lambda index: self._choose(self._ids[index.row()]))

    def refresh(self) -> None:
        state = self.session.state
        doubted = sorted(state.excluded & state.layout.doubted.keys())
        self._ids = sorted({*state.branch_ids, *state.branch_of.values()} - {*doubted})
        if self.show_doubted.isChecked():
            self._ids += doubted
        self.show_doubted.setText(f"Show {number_of(len(doubted), 'line')} that spinetrack left out")
        self.show_doubted.setVisible(bool(doubted))
        self.items.blockSignals(True)
        self.items.clear()
        for id in self._ids:
            item = QListWidgetItem(_describe_branch(state, id), self.items)
            item.setCheckState(Qt.CheckState.Unchecked if id in state.excluded else Qt.CheckState.Checked)
            item.setSelected(id == self.tools.branch_id)
        self.items.blockSignals(False)

    def keep_only_chosen(self) -> None:
        chosen = self.tools.branch_id
        if chosen not in self._ids:
            raise SpinetrackError(CHOOSE_A_BRANCH)
        self.session.edit(f"only branch {chosen}", partial(branches.include_only, id=chosen))

    def _ticked(self, item: QListWidgetItem) -> None:
        id = self._ids[self.items.row(item)]
        included = item.checkState() == Qt.CheckState.Checked
        self.refresh_soon()
        self.session.edit(
            f"{'include' if included else 'exclude'} branch {id}", partial(branches.include, id=id, included=included)
        )

    def _choose(self, id: int) -> None:
        """Make it the branch that the tools work on, and show it on the canvas and the sheet."""
        self.tools.branch_id = id
        state = self.session.state
        layers = self.session.layers
        layers.chosen_branch = id
        layers.update()
        first_page = next((page for page in pages(state) if page.branch_id == id), None)
        if first_page:
            Pager.of(self.session).go(first_page)
        if versions := _find_versions(state, id):
            nearest = min(versions, key=lambda version: abs(version.t - layers.t))
            points = nearest.branch.points
            layers.look_at(nearest.t, points[len(points) // 2])


class _Version(NamedTuple):
    """A branch as it is traced at one time point."""

    t: int
    branch: Branch


def _find_versions(state: State, id: int) -> list[_Version]:
    return [_Version(t, branch) for t, here in enumerate(state.layout.branches) for branch in here if branch.id == id]


def _describe_branch(state: State, id: int) -> str:
    lengths = [version.branch.length for version in _find_versions(state, id)]
    if lengths:
        text = f"Branch {id}: {np.median(lengths):.0f} µm, at {number_of(len(lengths), 'time point')}"
    else:
        text = "On no branch"
    spines = list(state.branch_of.values()).count(id)
    text += f", {number_of(spines, 'spine')}"
    if id in state.layout.doubted:
        text += f"\n      {state.layout.doubted[id]}"
    return text
