"""The offer to recover corrections that were never saved."""

from spinetrack.plugin import autosave, dialogs
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.unnamed import blind_cohort_of


class RecoveryPanel(Panel):
    """It shows the newest autosave, and hides while there is none."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._text = text_label()
        self.column.addWidget(self._text)
        self.add_row(
            self.button("Recover", "Open the autosaved project.", self._recover),
            self.button("Discard", "Delete the autosaved project.", self._discard),
        )
        session.opened.connect(self.offer)

    def offer(self) -> None:
        copies = self.session.saving.recoverable()
        self.setVisible(bool(copies))
        if copies:
            self._copy = copies[0]
            blind = blind_cohort_of(autosave.home_of(self._copy))
            name = "A series of a blind cohort" if blind else autosave.series_name_of(self._copy)
            self._text.setText(f"{name} has unsaved corrections from {autosave.written_at(self._copy)}.")

    def _recover(self) -> None:
        home = autosave.home_of(self._copy)
        if out := blind_cohort_of(home):
            self.session.cohort.open(out, home)
        else:
            self.session.saving.open(self._copy, recovered=True)

    def _discard(self) -> None:
        if dialogs.confirm("Delete these unsaved corrections for good?", "Delete"):
            autosave.delete(self._copy)
            self.offer()
