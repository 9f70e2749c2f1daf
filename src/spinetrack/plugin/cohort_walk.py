"""Going through the series of a cohort, openly or blind."""

from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from qtpy.QtCore import QObject, Signal

from spinetrack.cohort.batch import pool_again
from spinetrack.cohort.folder import read_stamp
from spinetrack.cohort.pool import Outcome, folder_of, read_status
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import PROJECT_FILE
from spinetrack.results import estimate, tables

if TYPE_CHECKING:
    from spinetrack.plugin.session import Session


@dataclass
class Entry:
    outcome: Outcome
    folder: Path
    pages: pd.DataFrame
    warnings: list[str]


def _blind_order(entry: Entry) -> bytes:
    """It depends on the names alone, so that it is the same on the next day."""
    return blake2b(entry.outcome.name.encode()).digest()


class CohortWalk(QObject):
    """`entries` are the series that were analysed, in the order in which they are shown."""

    changed = Signal()

    def __init__(self, session: "Session") -> None:
        super().__init__()
        self._session = session
        self.out: Path | None = None
        self.entries: list[Entry] = []

    def open(self, out: Path) -> None:
        done = [(one, folder_of(out, one.name)) for one in read_status(out) if one.status != "failed"]
        try:
            self.entries = [
                Entry(one, f, pd.read_csv(f / "pages.csv"), read_stamp(f).get("warnings", [])) for one, f in done
            ]
        except OSError:
            raise SpinetrackError(f"{out}: some results are missing. Run spinetrack batch once more.") from None
        self.out = out
        self._arrange()

    def set_blind(self, blind: bool) -> None:
        self._require()
        if blind and self.entries:  # the one that is open is known, so another takes its place
            self._leave()
            if not self._session.saving.open(min(self.entries, key=_blind_order).folder / PROJECT_FILE):
                return
        self._session.blind = blind
        self._arrange()
        self._session.set_blind(blind)

    def _arrange(self) -> None:
        session = self._session
        self.entries.sort(key=lambda entry: entry.outcome.name)
        words = {text for one in self.entries for text in (one.outcome.name, one.outcome.animal, one.outcome.group)}
        session.secrets = {*words, str(self.out)} if session.blind else set()
        if session.blind:
            self.entries.sort(key=_blind_order)
        self.changed.emit()

    @property
    def current(self) -> int | None:
        path = self._session.history.path if self._session.is_open else None
        return next((k for k, entry in enumerate(self.entries) if path and path.parent.resolve() == entry.folder), None)

    def open_series(self, number: int) -> None:
        self._leave()
        self._session.saving.open(self.entries[number].folder / PROJECT_FILE)

    def open_next(self) -> None:
        self._require()
        number = 0 if self.current is None else self.current + 1
        if number == len(self.entries):
            self._leave()
            raise SpinetrackError("This is the last series, and it is saved. Press Pool again, under Cohort.")
        self.open_series(number)

    def pool(self) -> None:
        out = self._require()
        self._leave()

        def done(outcomes: list[Outcome]) -> None:
            self.open(out)
            failed = sum(one.status == "failed" for one in outcomes)
            self._session.say("Pooled." + f" {failed} failed: see status.csv." * bool(failed), failed=bool(failed))

        self._session.tasks.start("Pooling", lambda progress: pool_again(out, progress), done)

    def pages(self) -> list[pd.DataFrame]:
        """Each series' table of pages, with that of the open one as it is now."""
        if (current := self.current) is not None:
            self.entries[current].pages = tables.pages(self._session.state)
        return [entry.pages for entry in self.entries]

    def headline(self) -> str:
        return estimate.headline(
            pd.concat([rows.assign(series=k) for k, rows in enumerate(self.pages())], ignore_index=True)
        )

    def _leave(self) -> None:
        """Save the open project if it is one of the cohort's. Of any other, opening the next one will ask."""
        self._session.tasks.check_idle()
        if self.current is None:
            return
        self._session.take_typed()
        if self._session.history.unsaved_work:
            self.pages()
            self._session.saving.save()

    def _require(self) -> Path:
        if self.out is None:
            raise SpinetrackError("Open the results of spinetrack batch first, under Cohort.")
        return self.out
