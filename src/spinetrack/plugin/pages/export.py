"""The Export widget."""

from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QFileDialog

from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import DEFAULT_FORMATS, FORMATS
from spinetrack.plugin.panel import Dock, Panel
from spinetrack.plugin.session import Session


class ExportPanel(Panel):
    shows_names = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.formats = {
            name: QCheckBox(text, checked=name in DEFAULT_FORMATS, toolTip=f"On the command line: --format {name}")
            for name, text in FORMATS.items()
        }
        for box in self.formats.values():
            self.column.addWidget(box)
        self.add_row(
            self.button("Export to a folder…", "Earlier results in that folder are replaced.", self._choose),
            self.button(
                "Save project as…", "Save the project under a new name.", lambda: session.saving.save(ask=True)
            ),
        )
        self.column.addStretch()

    def _choose(self) -> None:
        saved = self.session.history.path
        if name := QFileDialog.getExistingDirectory(self, "Export to", str(saved.parent) if saved else ""):
            self.export(Path(name))

    def export(self, folder: Path) -> None:
        session = self.session
        names = [name for name, box in self.formats.items() if box.isChecked()]
        history = session.history
        if problem := session.take_typed():
            raise SpinetrackError(problem)
        if not names:
            raise SpinetrackError("Tick at least one format first.")
        session.tasks.start(
            "Exporting",
            lambda progress: history.export(folder, names, progress),
            lambda _: session.say(f"Exported to {folder}"),
        )


class ExportWidget(Dock):
    panel_type = ExportPanel
