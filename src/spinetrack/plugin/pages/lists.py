"""The table of spines and the list of branches."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QCheckBox, QHeaderView, QListWidget, QListWidgetItem, QTableView

from spinetrack.edits import branches
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.words import number_of
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.tools import Tools
from spinetrack.state.pages import pages

COLUMNS = {
    "id": "spine_id",
    "branch": "The branch it is on",
    "first": "The first time point at which it is present",
    "last": "The last time point at which it is present",
    "sure": "The confidence of its least certain decision",
    "✓": "Whether you have verified it",
    "note": "Your note",
}


class _Model(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[tuple[Any, ...]] = []
        self._order = 0, False

    def rowCount(self, parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(COLUMNS)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        value = self.rows[index.row()][index.column()]
        return (
            (f"{value:.0%}" if isinstance(value, float) else str(value))
            if role == Qt.ItemDataRole.DisplayRole
            else None
        )

    def headerData(self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        title, tip = list(COLUMNS.items())[section] if orientation == Qt.Orientation.Horizontal else (None, None)
        return title if role == Qt.ItemDataRole.DisplayRole else tip if role == Qt.ItemDataRole.ToolTipRole else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order == Qt.SortOrder.DescendingOrder
        self.show(self.rows)

    def show(self, rows: list[tuple[Any, ...]]) -> None:
        self.beginResetModel()
        self.rows = sorted(rows, key=lambda row: row[self._order[0]], reverse=self._order[1])
        self.endResetModel()


class SpineTable(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.model, self.view = _Model(), QTableView(focusPolicy=Qt.FocusPolicy.NoFocus, minimumHeight=80)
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
        state, rows = self.session.state, []
        ids = np.array(list(state.spine_of), int)
        confidence = dict(zip(ids.tolist(), state.confidence(ids).min(axis=1).tolist(), strict=True))
        for id, chain in state.spines.items():
            verified = all(d.id in state.review.verified for d in chain.values())
            sure = min(confidence[d.id] for d in chain.values())
            rows.append((id, state.branch_of[id], min(chain), max(chain), sure, "✓" * verified, state.note_of(id)))
        self.model.show(rows)

    def _clicked(self, row: int) -> None:
        chain, t = self.session.state.chain(self.model.rows[row][0]), self.session.layers.t
        Tools.of(self.session).pick(min(chain.values(), key=lambda d: abs(d.t - t)), go=True)

    def _show_selection(self) -> None:
        ids = [row[0] for row in self.model.rows]
        spine_id = self.session.state.spine_of.get(self.session.selected or 0) if self.session.is_open else None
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
        self._ids += doubted if self.show_doubted.isChecked() else []
        self.show_doubted.setText(f"Show {number_of(len(doubted), 'line')} that spinetrack left out")
        self.show_doubted.setVisible(bool(doubted))
        self.items.blockSignals(True)
        self.items.clear()
        for id in self._ids:
            lengths = [b.length for here in state.layout.branches for b in here if b.id == id]
            spines = list(state.branch_of.values()).count(id)
            title = (
                f"Branch {id}: {np.median(lengths):.0f} µm, at {number_of(len(lengths), 'time point')}"
                if lengths
                else "On no branch"
            )
            doubt = f"\n      {state.layout.doubted[id]}" if id in state.layout.doubted else ""
            item = QListWidgetItem(f"{title}, {number_of(spines, 'spine')}{doubt}", self.items)
            item.setCheckState(Qt.CheckState.Unchecked if id in state.excluded else Qt.CheckState.Checked)
            item.setSelected(id == self.tools.branch_id)
        self.items.blockSignals(False)

    def keep_only_chosen(self) -> None:
        ids, chosen = self._ids, self.tools.branch_id
        if chosen not in ids:
            raise SpinetrackError("Choose a branch in the list first.")
        self.session.edit(f"only branch {chosen}", partial(branches.include_only, id=chosen))

    def _ticked(self, item: QListWidgetItem) -> None:
        id, included = self._ids[self.items.row(item)], item.checkState() == Qt.CheckState.Checked
        self.refresh_soon()
        self.session.edit(
            f"{'include' if included else 'exclude'} branch {id}", partial(branches.include, id=id, included=included)
        )

    def _choose(self, id: int) -> None:
        self.tools.branch_id, layers = id, self.session.layers
        versions = [(t, b) for t, here in enumerate(self.session.state.layout.branches) for b in here if b.id == id]
        layers.chosen_branch = id
        layers.update()
        if page := next((page for page in pages(self.session.state) if page.branch_id == id), None):
            Pager.of(self.session).go(page)
        if versions:
            t, branch = min(versions, key=lambda version: abs(version[0] - layers.t))
            layers.look_at(t, branch.points[len(branch.points) // 2])
