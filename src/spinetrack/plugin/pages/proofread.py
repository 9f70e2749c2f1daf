"""The Proofread widget."""

from functools import partial
from pathlib import Path

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QLabel, QLineEdit, QListWidget, QPushButton, QTabWidget

from spinetrack.edits import links
from spinetrack.measure.shape import CLASSES
from spinetrack.model.taught import SpineModel
from spinetrack.model.words import AGREED, TAUGHT
from spinetrack.pipeline import teaching
from spinetrack.plugin import dialogs
from spinetrack.plugin.commands import COMMANDS, SWITCH
from spinetrack.plugin.pages.lists import BranchList, SpineTable
from spinetrack.plugin.pages.view_options import ViewOptions
from spinetrack.plugin.panel import MAIN_BUTTON_STYLE, Dock, Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.sheet.window import bind_switch, open_sheet
from spinetrack.plugin.tools import CLICK_TOOLS, Tools
from spinetrack.project.project import Project
from spinetrack.project.teach_and_compare import compare
from spinetrack.results.tables import ZYX
from spinetrack.state.warnings import warnings_of

NOTHING_SELECTED = "No spine is selected."
MEASURED_CLASS = "measured class"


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


class EditPanel(ToolPanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.selected = QLabel(NOTHING_SELECTED)
        self.column.addWidget(self.selected)
        for row in (
            ("add", "remove", "remove_all"),
            ("link", "unlink", "swap"),
            ("merge", "split", "verify"),
            ("hide", "tag"),
            ("backwards", "forwards"),
        ):
            self.add_commands(*row)
        self.shape_class = QComboBox(toolTip="The class at this time point. Your choice wins over the measured one.")
        self.shape_class.addItems([MEASURED_CLASS, *CLASSES])
        self.note = QLineEdit(placeholderText="note", toolTip="A note on this spine. It is exported in tracks.csv.")
        self.add_row(self.shape_class, self.note)
        self.column.addWidget(
            text_label("To reshape a mask, use the brush, eraser, fill or polygon of the spines layer.")
        )
        self.column.addStretch()
        self.shape_class.activated.connect(lambda index: session.attempt(partial(self._set_class, index)))
        for signal in (self.note.editingFinished, session.typed_wanted):
            signal.connect(self._take_note)
        session.selection_changed.connect(self.refresh_soon)
        session.viewer.dims.events.point.connect(self._moved)
        self._spine_shown: int | None = None  # a note that is being typed belongs to this one

    def _moved(self) -> None:
        self.refresh_soon()

    def refresh(self) -> None:
        state = self.session.state
        self._spine_shown = spine_id = self.session.selected_spine
        if not spine_id:
            self.selected.setText(NOTHING_SELECTED)
            self.shape_class.setCurrentText(MEASURED_CLASS)
            self.note.setText("")
            return
        here = state.chains[spine_id].get(self.session.layers.t)
        self.selected.setText(f"Spine {spine_id}" if here else f"Spine {spine_id}, absent at this time point")
        chosen_class = state.review.classes.get(here.id, MEASURED_CLASS) if here else MEASURED_CLASS
        self.shape_class.setCurrentText(chosen_class)
        self.note.setText(state.note_of(spine_id))

    def _set_class(self, index: int) -> None:
        name = [None, *CLASSES][index]  # None gives the measured class back
        self.session.edit("class", partial(links.set_class, detections=[self.tools.here()], name=name))

    def _take_note(self) -> None:
        self.session.attempt(self._set_note)

    def _set_note(self) -> None:
        if self.note.isModified():
            self.note.setModified(False)
            spine_id = self._spine_shown or self.session.spine_id
            self.session.edit("note", partial(links.set_note, spine_id=spine_id, text=self.note.text()))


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
        self.view = ViewOptions(session)
        self._make_tabs()
        tip = f"Check each stretch with all its time points side by side. Key: {SWITCH}"
        self.sheet = self.button("Open the sheet", tip, partial(open_sheet, session))
        bind_switch(session)
        self.sheet.setStyleSheet(MAIN_BUTTON_STYLE)
        self.teach = self.button("Teach…", "Learn from the checked pages, and detect again on the others.", self._teach)
        self.compare = self.button(
            "Compare…", "With another project of this series, or a table of marks.", self._compare
        )
        self.auto = QCheckBox(
            "Join loose ends",
            checked=session.auto_associate,
            toolTip="After each edit, link the ends that it leaves to those of spines nearby, where they fit.",
        )
        self.auto.toggled.connect(lambda on: setattr(session, "auto_associate", on))
        self.buttons["associate"] = self.button(
            COMMANDS["associate"].label, f"{COMMANDS['associate'].tip} Key: Shift-A", session.associate
        )
        self.column.addWidget(self.sheet)
        self.column.addWidget(self.view)
        self.column.addWidget(self.tabs, 1)
        self.add_row(self.buttons["associate"], self.auto)
        self.add_row(
            self.button("Undo", "Key: Ctrl-Z", session.undo),
            self.button("Redo", "Key: Ctrl-Shift-Z", session.redo),
            self.button("Save", "Save the project, with all corrections. Key: Ctrl-S", session.saving.save),
            self.teach,
            self.compare,
        )

    def _make_tabs(self) -> None:
        self.branch = BranchPanel(self.session)
        self.edit = EditPanel(self.session)
        self.table = SpineTable(self.session)
        self.warnings = QListWidget(wordWrap=True, spacing=3, focusPolicy=Qt.FocusPolicy.NoFocus)
        self.warnings.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.tabs = QTabWidget(focusPolicy=Qt.FocusPolicy.NoFocus)
        self.tabs.addTab(self.branch, "Branches")
        self.tabs.addTab(self.edit, "On the canvas")
        self.tabs.addTab(self.table, "Spines")
        self.tabs.addTab(self.warnings, "Warnings")

    def refresh(self) -> None:
        state = self.session.state
        warnings = list(warnings_of(state))
        if self.session.blind:
            warnings = [warning for warning in warnings if warning not in state.series.warnings]
        self.warnings.clear()
        self.warnings.addItems([self.session.presentable(warning) for warning in warnings])
        title = f"⚠ Warnings ({len(warnings)})" if warnings else "Warnings"
        self.tabs.setTabText(self.tabs.indexOf(self.warnings), title)

    def _teach(self) -> None:
        session = self.session
        state = session.state
        kinds = f"spinetrack model (*{teaching.SUFFIX})"
        chosen = dialogs.ask_where_to_save("Save the model", Path.home() / f"lab{teaching.SUFFIX}", kinds)
        if not chosen:
            return
        path = chosen.with_suffix(teaching.SUFFIX)

        def done(model: SpineModel) -> None:
            text = TAUGHT.format(**model.model_dump())
            is_better = model.f1_after >= model.f1_before + teaching.LEAST_GAIN
            if is_better and dialogs.confirm(text, "Detect again with it"):
                session.set_settings(session.settings.updated(detection={"model": str(path)}))
                session.rerun("teach", session.state)
            else:
                session.say(text)

        session.tasks.start("Learning", partial(teaching.teach, [state], path), done)

    def _compare(self) -> None:
        session = self.session
        project = Project(session.history)
        other = dialogs.ask_file("Compare with", "A project or marks (*.spinetrack *.csv)")
        if not other:
            return

        def done(tables: tuple[pd.DataFrame, pd.DataFrame]) -> None:
            agreement, rows = tables
            sides = rows.only_in.map({"A": "this project", "B": "the other"})
            texts = [f"Only {side} has this {kind}." for side, kind in zip(sides, rows.kind, strict=True)]
            Pager.of(session).disagreements = list(zip(texts, rows.t, rows[ZYX].to_numpy(), strict=True))
            agreed = AGREED.format(**agreement.iloc[0])
            session.say(f"{agreed} On the sheet, J shows each of {len(rows)} disagreements.")

        session.tasks.start("Comparing", lambda _: compare(project, other), done)


class ProofreadWidget(Dock):
    panel_type = ProofreadPanel
