"""The Proofread widget."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QLabel, QLineEdit, QListWidget, QProgressBar, QPushButton, QTabWidget

from spinetrack.edits import links
from spinetrack.measure.shape import CLASSES
from spinetrack.plugin.pages.lists import BranchList, SpineTable
from spinetrack.plugin.pages.queue import FILTERS
from spinetrack.plugin.pages.settings import ViewOptions
from spinetrack.plugin.pages.strip import TimeStrip
from spinetrack.plugin.panel import Dock, Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.tools import CLICK_TOOLS, COMMANDS, Tools

LISTED = 200


class ToolPanel(Panel):
    """A panel with buttons for commands. Those that wait for a click stay down until it comes."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.tools = Tools.of(session)
        self.buttons: dict[str, QPushButton] = {}
        self.tools.changed.connect(self._show_tool)

    def add_commands(self, *names: str) -> None:
        for name in names:
            command = COMMANDS[name]
            text = f"{command.label} ({command.key})" if len(command.key) == 1 else command.label
            tip = f"{command.tip} Key: {command.key}" if command.key else command.tip
            self.buttons[name] = self.button(text, tip, partial(self.tools.do, name))
            self.buttons[name].setCheckable(name in CLICK_TOOLS)
        self.add_row(*(self.buttons[name] for name in names))

    def _show_tool(self) -> None:
        for name, button in self.buttons.items():
            button.setChecked(name == self.tools.tool)


class ReviewPanel(ToolPanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.queue = self.tools.queue
        self.filter = QComboBox(toolTip="Which decisions to review.", focusPolicy=Qt.FocusPolicy.NoFocus)
        self.filter.addItems(FILTERS)
        self.progress = QProgressBar(format="%v of %m reviewed")
        self.question = text_label("Run all first. The least certain decisions are then asked here.")
        self.question.setMinimumHeight(3 * self.fontMetrics().height())
        self.items = QListWidget(
            focusPolicy=Qt.FocusPolicy.NoFocus, minimumHeight=50, toolTip="Least confident first. Click one to see it."
        )
        self.add_row(self.filter, self.progress)
        self.column.addWidget(self.question)
        self.add_commands("yes", "no", "skip")
        self.column.addWidget(self.items, 1)
        self.filter.textActivated.connect(lambda name: session.attempt(lambda: self.queue.set_filter(name)))
        self.items.clicked.connect(lambda index: self.queue.show(self.queue.waiting[index.row()]))
        self.queue.changed.connect(self.refresh_soon)

    def refresh(self) -> None:
        state, decisions, waiting, asking = (
            self.session.state,
            self.queue.decisions,
            self.queue.waiting,
            self.queue.asking,
        )
        self.filter.setCurrentText(self.queue.filter)
        self.progress.setMaximum(max(len(decisions), 1))
        self.progress.setValue(sum(d.answered for d in decisions))
        idle = "Click the first item below, or press J, to start." if waiting else "Nothing is left to review here."
        self.question.setText(asking.question(state) if asking else idle)
        self.buttons["skip"].setText("Skip (J)" if asking else "Start (J)")
        self.items.clear()
        self.items.addItems([f"{d.confidence:.0%}   {d.title(state)}" for d in waiting[:LISTED]])
        if asking in waiting[:LISTED]:
            self.items.setCurrentRow(waiting.index(asking))


class EditPanel(ToolPanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.selected = QLabel("No spine is selected.")
        self.column.addWidget(self.selected)
        for row in (
            ("add", "remove", "remove_all"),
            ("link", "unlink", "swap"),
            ("merge", "split", "verify"),
            ("backwards", "forwards", "hide"),
        ):
            self.add_commands(*row)
        self.shape_class = QComboBox(toolTip="The class at this time point. Your choice wins over the measured one.")
        self.shape_class.addItems(["measured class", *CLASSES])
        self.note = QLineEdit(placeholderText="note", toolTip="A note on this spine. It is exported in tracks.csv.")
        self.add_row(self.shape_class, self.note)
        self.column.addWidget(
            text_label("To reshape a mask, use the brush, eraser, fill or polygon of the spines layer.")
        )
        self.column.addStretch()
        self.shape_class.activated.connect(lambda index: session.attempt(partial(self._set_class, index)))
        self.note.editingFinished.connect(lambda: session.attempt(self._set_note))
        session.selection_changed.connect(self.refresh_soon)
        session.viewer.dims.events.point.connect(self._moved)
        self._noted: int | None = None

    def _moved(self) -> None:
        self.refresh_soon()

    def refresh(self) -> None:
        state = self.session.state
        self._noted = spine_id = state.spine_of.get(self.session.selected or 0)
        here = state.chains[spine_id].get(self.session.layers.t) if spine_id else None
        self.selected.setText(
            f"Spine {spine_id}" + ("" if here else ", absent at this time point")
            if spine_id
            else "No spine is selected."
        )
        self.shape_class.setCurrentText(state.review.classes.get(here.id if here else 0, "measured class"))
        self.note.setText(state.note_of(spine_id) if spine_id else "")

    def _set_class(self, index: int) -> None:
        self.session.edit(
            "class", partial(links.set_class, detections=[self.tools.here()], name=[None, *CLASSES][index])
        )

    def _set_note(self) -> None:
        if self.note.isModified():
            self.note.setModified(False)
            self.session.edit(
                "note", partial(links.set_note, spine_id=self._noted or self.session.spine_id, text=self.note.text())
            )


class BranchPanel(ToolPanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.branches = BranchList(session)
        self.column.addWidget(self.branches, 1)
        self.add_commands("trace", "redraw", "cut")
        self.follow = self.button(
            "Follow through time",
            "Carry the chosen branch from this time point to all others.",
            self.tools.follow_branch,
        )
        self.add_row(
            self.button("Only this one", "Exclude all other branches.", self.branches.keep_only_chosen), self.follow
        )


class ProofreadPanel(ToolPanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.strip, self.view, self.tabs = (
            TimeStrip(session),
            ViewOptions(session),
            QTabWidget(focusPolicy=Qt.FocusPolicy.NoFocus),
        )
        self.branch, self.review, self.edit, self.table = (
            BranchPanel(session),
            ReviewPanel(session),
            EditPanel(session),
            SpineTable(session),
        )
        for title, page in {
            "Branches": self.branch,
            "Review": self.review,
            "Edit": self.edit,
            "Spines": self.table,
        }.items():
            self.tabs.addTab(page, title)
        self.auto = QCheckBox(
            "after every edit",
            checked=session.auto_associate,
            toolTip="Lets each correction fix its neighbours at once.",
        )
        self.auto.toggled.connect(lambda on: setattr(session, "auto_associate", on))
        self.buttons["associate"] = self.button(
            COMMANDS["associate"].label, f"{COMMANDS['associate'].tip} Key: Shift-A", session.associate
        )
        self.column.addWidget(self.view)
        self.column.addWidget(self.strip)
        self.column.addWidget(self.tabs, 1)
        self.add_row(self.buttons["associate"], self.auto)
        self.add_row(
            self.button("Undo", "Key: Ctrl-Z", session.undo),
            self.button("Redo", "Key: Ctrl-Shift-Z", session.redo),
            self.button("Save", "Save the project, with all corrections.", session.saving.save),
        )


class ProofreadWidget(Dock):
    panel_type = ProofreadPanel
