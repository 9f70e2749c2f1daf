"""Going through the series of a cohort, openly or blind."""

import zlib
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from qtpy.QtCore import QObject, Signal

from spinetrack.cohort.batch import pool_again
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.folder import read_stamp
from spinetrack.cohort.pool import Outcome, folder_of, read_status
from spinetrack.cohort.sampling import next_series
from spinetrack.io.atomic import staging
from spinetrack.io.text import write_csv
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.progress import Progress
from spinetrack.plugin import dialogs
from spinetrack.results import estimate, tables
from spinetrack.state.sampling import offer_random, offered_page

if TYPE_CHECKING:
    from spinetrack.plugin.session import Session

LIFT = "This shows which series is which, and the cohort's report will say when. Finish proofreading first."


@dataclass
class Entry:
    outcome: Outcome
    folder: Path
    pages: pd.DataFrame
    warnings: list[str]


class CohortWalk(QObject):
    """`entries` are the series that were analysed, in the order in which they are shown."""

    changed = Signal()

    def __init__(self, session: "Session") -> None:
        super().__init__()
        self._session = session
        self.out: Path | None = None
        self.entries: list[Entry] = []
        self.is_unknown = False  # whether the open project came from the blind list, and not by its name
        self._blinding = Blinding()
        self._opening: tuple[Entry, Callable[[], None] | None] | None = None
        session.opened.connect(self._opened)
        session.saving.saved.connect(self._saved)

    def open(self, out: Path, project: Path | None = None) -> None:
        """A cohort that was left blind is blind again, and starts with a `project` of its own or with its first."""
        session, out = self._session, out.resolve()
        if session.blind and out != self.out:
            raise SpinetrackError("The open cohort is blind. Open another in a new window, or untick Blind first.")
        session.tasks.check_idle()
        done = [(one, folder_of(out, one.name)) for one in read_status(out) if one.status != "failed"]
        try:
            entries = [
                Entry(one, f, pd.read_csv(f / "pages.csv"), read_stamp(f).get("warnings", [])) for one, f in done
            ]
        except OSError:
            raise SpinetrackError(f"{out}: some results are missing. Run spinetrack batch once more.") from None
        self._blinding = Blinding.read(out)
        self.out, self.entries = out, entries
        resumes = self._blinding.is_on and not session.blind
        self._arrange()
        if resumes and entries:
            self._open(next((one for one in entries if project and one.folder == project.parent), entries[0]))

    def set_blind(self, blind: bool) -> None:
        self._require()
        if blind == self._blinding.is_on or not (blind or dialogs.confirm(LIFT, "Lift blindness")):
            return
        self._leave()
        before, known = self._blinding, self._member
        self._keep(before.begun() if blind else before.lifted())
        if blind:  # the one that is open is known, so another takes its place
            another = next((one for one in self.entries if one is not known), self.entries[0])
            if not self._open(another):
                self._keep(before)

    def _keep(self, blinding: Blinding) -> None:
        blinding.write(self._require())
        self._blinding = blinding
        self._arrange()

    def _arrange(self) -> None:
        session, blind = self._session, self._blinding.is_on
        self.entries.sort(key=lambda one: self._blinding.rank(one.outcome.name) if blind else one.outcome.name)
        self._keep_secrets()
        if blind != session.blind:
            self.is_unknown = False
            session.set_blind(blind)
        self.changed.emit()

    def _keep_secrets(self) -> None:
        session = self._session
        names = {one.outcome.name for one in self.entries} | ({session.state.series.name} if session.is_open else set())
        session.secrets = {*names, str(self.out)} if self._blinding.is_on else set()

    @property
    def _member(self) -> Entry | None:
        """The entry of the open project."""
        path = self._session.history.path if self._session.is_open else None
        return next((one for one in self.entries if path and path.parent.resolve() == one.folder), None)

    @property
    def current(self) -> int | None:
        """Its place in the list. The blind list keeps that of a series which is known by its name to itself."""
        member = self._member if self.is_unknown or not self._session.blind else None
        return next((k for k, one in enumerate(self.entries) if one is member), None)

    def open_series(self, number: int) -> None:
        self._open(self.entries[number])

    def open_next(self) -> None:
        self._require()
        number = 0 if self.current is None else self.current + 1
        if number == len(self.entries):
            self._leave()
            raise SpinetrackError("This is the last series, and it is saved. Press Pool again, under Cohort.")
        self.open_series(number)

    def offer_random(self) -> None:
        """Let chance choose the next page of a sample that is even over the animals, and open its series."""
        self._require()
        session = self._session
        if self.current is not None and offered_page(session.state):
            return
        names = " ".join(sorted(one.outcome.name for one in self.entries))
        try:
            name = next_series(self._all_pages(), zlib.crc32(names.encode()))
        except SpinetrackError:
            self._leave()
            raise
        entry = next(one for one in self.entries if one.outcome.name == name)
        if self.current is not None and entry is self._member:
            self._offer_here()
        else:
            self._open(entry, self._offer_here)

    def _offer_here(self) -> None:
        offer = partial(offer_random, seed=self._session.seed, among="animal")
        self._session.edit("random page", offer, solve=False)

    def _open(self, entry: Entry, then: Callable[[], None] | None = None) -> bool:
        """Returns False if the user cancels."""
        self._leave()
        self._opening = entry, then
        return self._session.saving.open(entry.folder / PROJECT_FILE)

    def _opened(self) -> None:
        (entry, then), self._opening = self._opening or (None, None), None
        asked_for = entry is not None and entry is self._member
        self.is_unknown = asked_for and self._session.blind
        self._keep_secrets()
        if then and asked_for:
            self._session.attempt(then)
        self.changed.emit()

    def _saved(self) -> None:
        """The series' table of pages follows its project, since the next draw and the list rest on it."""
        if member := self._member:
            member.pages = tables.pages(self._session.state)
            self._session.attempt(partial(_write_pages, member))

    def pool(self) -> None:
        out, blind = self._require(), self._session.blind
        self._leave()

        def work(progress: Progress) -> list[Outcome]:
            with warnings_to(lambda _: None) if blind else nullcontext():  # they speak of groups and animals
                return pool_again(out, progress)

        def done(outcomes: list[Outcome]) -> None:
            self.open(out)
            failed = sum(one.status == "failed" for one in outcomes)
            self._session.say("Pooled." + f" {failed} failed: see status.csv." * bool(failed), failed=bool(failed))

        self._session.tasks.start("Pooling", work, done)

    def pages(self) -> list[pd.DataFrame]:
        """Each series' table of pages, with that of the open one as it is now."""
        if (current := self.current) is not None:
            self.entries[current].pages = tables.pages(self._session.state)
        return [entry.pages for entry in self.entries]

    def _all_pages(self) -> pd.DataFrame:
        """In the order of the names, so that a draw does not depend on that of the list."""
        named = [
            rows.assign(series=one.outcome.name, animal=one.outcome.animal, group=one.outcome.group)
            for one, rows in zip(self.entries, self.pages(), strict=True)
        ]
        table = pd.concat(named, ignore_index=True).sort_values("series", kind="stable")
        return table.reindex(columns=table.columns.union(["expected_mistakes"]))

    def headline(self) -> str:
        pages = self._all_pages()
        return estimate.headline(pages.assign(animal=pages.group + "/" + pages.animal), blind=self._session.blind)

    def _leave(self) -> None:
        """Save the open project if it is one of the cohort's. Of any other, opening the next one will ask."""
        self._session.tasks.check_idle()
        if self._member is None:
            return
        self._session.take_typed()
        if self._session.history.unsaved_work:
            self._session.saving.save()

    def _require(self) -> Path:
        if self.out is None or not self.entries:
            raise SpinetrackError("Open the results of spinetrack batch first, under Cohort.")
        return self.out


def _write_pages(entry: Entry) -> None:
    with staging(entry.folder) as scratch:
        write_csv(entry.pages, scratch / "pages.csv")
