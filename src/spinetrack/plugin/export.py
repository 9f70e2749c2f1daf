"""The Export widget."""

from pathlib import Path

from qtpy.QtWidgets import QCheckBox, QFileDialog

from spinetrack.model.errors import SpinetrackError
from spinetrack.model.formats import DEFAULT_FORMATS, FORMATS
from spinetrack.plugin.panel import Dock, Panel
from spinetrack.plugin.session import Session
from spinetrack.project.exports import Exporter


class ExportPanel(Panel):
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
            self.button("Save project as…", "Save the project under a new name.", lambda: session.save(ask=True)),
        )
        self.column.addStretch()

    def _choose(self) -> None:
        saved = self.session.project.path
        if name := QFileDialog.getExistingDirectory(self, "Export to", str(saved.parent) if saved else ""):
            self.export(Path(name))

    def export(self, folder: Path) -> None:
        session, names = self.session, [name for name, box in self.formats.items() if box.isChecked()]
        history, state = session.project, session.state
        if not names:
            raise SpinetrackError("Tick at least one format first.")
        session.start(
            "Exporting",
            lambda progress: Exporter(state, history.measurements, history.lineage, progress).export(folder, names),
            lambda _: session.say(f"Exported to {folder}"),
        )


class ExportWidget(Dock):
    panel_type = ExportPanel
