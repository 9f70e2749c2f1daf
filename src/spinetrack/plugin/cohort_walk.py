"""Going through the series of a cohort, openly or blind."""

import weakref
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from qtpy.QtCore import QObject, Signal

from spinetrack.cohort.batch import pool_again
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.folder import read_stamp
from spinetrack.cohort.pool import Outcome, folder_of, read_status
from spinetrack.cohort.sampling import draw_next_series
from spinetrack.io.atomic import staging
from spinetrack.io.text import write_csv
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.progress import Progress
from spinetrack.plugin import dialogs
from spinetrack.plugin.saving import Saving
from spinetrack.plugin.workspace import Workspace
from spinetrack.results import estimate, tables
from spinetrack.state.sampling import offer_random, offered_page
from spinetrack.state.state import State

LIFT = "This shows which series is which, and the cohort's report will say when. Finish proofreading first."


@dataclass
class Entry:
    outcome: Outcome
    folder: Path
    pages: pd.DataFrame
    warnings: list[str]
    _pages_of: weakref.ref[State] | None = None  # weak, so that a series that was left is not kept in memory

    def update_pages(self, state: State) -> None:
        """Make `pages` those of this state, unless they are."""
        if self._pages_of is None or self._pages_of() is not state:
            self.pages = tables.pages(state)
            self._pages_of = weakref.ref(state)


class _Opening(NamedTuple):
    """A series that is being opened, and what to do once it is."""

    entry: Entry
    then: Callable[[], None] | None


@dataclass(frozen=True)
class _Headline:
    """A headline with what it was worked out from. A table of pages is replaced, and never changed in place."""

    text: str
    pages: list[pd.DataFrame]
    blind: bool

    def holds_for(self, pages: list[pd.DataFrame], blind: bool) -> bool:
        if blind != self.blind or len(pages) != len(self.pages):
            return False
        return all(new is old for new, old in zip(pages, self.pages, strict=True))


class CohortWalk(QObject):
    """`entries` are the series that were analysed, in the order in which they are shown."""

    changed = Signal()

    def __init__(self, workspace: Workspace, saving: Saving) -> None:
        super().__init__()
        self._workspace = workspace
        self._saving = saving
        self.out: Path | None = None
        self.entries: list[Entry] = []
        self.is_unknown = False  # whether the open project came from the blind list, and not by its name
        self._blinding = Blinding()
        self._opening: _Opening | None = None
        self._headline: _Headline | None = None
        workspace.opened.connect(self._opened)
        saving.saved.connect(self._saved)

    def open(self, out: Path, project: Path | None = None) -> None:
        """A cohort that was left blind is blind again, and starts with a `project` of its own or with its first."""
        workspace = self._workspace
        out = out.resolve()
        if workspace.blind and out != self.out:
            raise SpinetrackError("The open cohort is blind. Open another in a new window, or untick Blind first.")
        workspace.tasks.check_idle()
        entries = _read_entries(out)
        self._blinding = Blinding.read(out)
        self.out = out
        self.entries = entries
        resumes_blind = self._blinding.is_on and not workspace.blind
        self._arrange()
        if resumes_blind and self.entries:
            wanted = self._entry_in(project.parent) if project else None
            self._open_entry(wanted or self.entries[0])

    def set_blind(self, blind: bool) -> None:
        self._require_results()
        if blind == self._blinding.is_on:
            return
        if not blind and not dialogs.confirm(LIFT, "Lift blindness"):
            return
        self._save_if_in_cohort()
        before = self._blinding
        known = self._entry_of_project
        self._set_blinding(before.begun() if blind else before.lifted())
        if blind:  # the one that is open is known, so another takes its place
            another = next((entry for entry in self.entries if entry is not known), self.entries[0])
            if not self._open_entry(another):
                self._set_blinding(before)

    def _set_blinding(self, blinding: Blinding) -> None:
        blinding.write(self._require_results())
        self._blinding = blinding
        self._arrange()

    def _arrange(self) -> None:
        """Order the list, and hide or show names, as the blinding says."""
        blind = self._blinding.is_on
        if blind:
            self.entries.sort(key=lambda entry: self._blinding.rank(entry.outcome.name))
        else:
            self.entries.sort(key=lambda entry: entry.outcome.name)
        self._keep_secrets()
        if blind != self._workspace.blind:
            self.is_unknown = False
            self._workspace.set_blind(blind)
        self.changed.emit()

    def _keep_secrets(self) -> None:
        workspace = self._workspace
        secrets = set()
        if self._blinding.is_on:
            secrets = {entry.outcome.name for entry in self.entries}
            secrets.add(str(self.out))
            if workspace.is_open:
                secrets.add(workspace.state.series.name)
        workspace.secrets = secrets

    def _entry_in(self, folder: Path) -> Entry | None:
        return next((entry for entry in self.entries if entry.folder == folder), None)

    @property
    def _entry_of_project(self) -> Entry | None:
        """None unless the open project is one of the cohort's."""
        if not (self.entries and self._workspace.is_open):
            return None
        path = self._workspace.history.path
        return self._entry_in(path.parent.resolve()) if path else None

    @property
    def current(self) -> int | None:
        """The open project's place in the list. The blind list does not tell that of a series known by its name."""
        if self._workspace.blind and not self.is_unknown:
            return None
        open_entry = self._entry_of_project
        return next((k for k, entry in enumerate(self.entries) if entry is open_entry), None)

    def open_series(self, number: int) -> None:
        self._open_entry(self.entries[number])

    def open_next(self) -> None:
        self._require_results()
        number = 0 if self.current is None else self.current + 1
        if number == len(self.entries):
            self._save_if_in_cohort()
            raise SpinetrackError("This is the last series, and it is saved. Press Pool again, under Cohort.")
        self.open_series(number)

    def offer_random(self) -> None:
        """Let chance choose the next page of a sample that is even over the animals, and open its series."""
        self._require_results()
        if self.current is not None and offered_page(self._workspace.state):
            return
        names = " ".join(sorted(entry.outcome.name for entry in self.entries))
        seed = zlib.crc32(names.encode())
        try:
            name = draw_next_series(self._all_pages(), seed)
        except SpinetrackError:
            self._save_if_in_cohort()
            raise
        entry = next(entry for entry in self.entries if entry.outcome.name == name)
        if self.current is not None and entry is self._entry_of_project:
            self._offer_here()
        else:
            self._open_entry(entry, self._offer_here)

    def _offer_here(self) -> None:
        offer = partial(offer_random, seed=self._workspace.seed, among="animal")
        self._workspace.edit("random page", offer, solve=False)

    def _open_entry(self, entry: Entry, then: Callable[[], None] | None = None) -> bool:
        """Returns False if the user cancels."""
        self._save_if_in_cohort()
        self._opening = _Opening(entry, then)
        return self._saving.open(entry.folder / PROJECT_FILE)

    def _opened(self) -> None:
        opening, self._opening = self._opening, None
        if opening and opening.entry is not self._entry_of_project:
            opening = None  # another project was opened than the one asked for
        self.is_unknown = opening is not None and self._workspace.blind
        self._keep_secrets()
        if opening and opening.then:
            self._workspace.attempt(opening.then)
        self.changed.emit()

    def _saved(self) -> None:
        """The series' table of pages follows its project, since the next draw and the list rest on it."""
        if entry := self._entry_of_project:
            entry.update_pages(self._workspace.state)
            self._workspace.attempt(partial(_write_pages, entry))

    def pool(self) -> None:
        out = self._require_results()
        blind = self._workspace.blind
        self._save_if_in_cohort()

        def work(progress: Progress) -> list[Outcome]:
            with warnings_to(lambda _: None) if blind else nullcontext():  # they speak of groups and animals
                return pool_again(out, progress)

        def done(outcomes: list[Outcome]) -> None:
            self.open(out)
            failed = sum(outcome.status == "failed" for outcome in outcomes)
            if failed:
                self._workspace.say(f"Pooled. {failed} failed: see status.csv.", failed=True)
            else:
                self._workspace.say("Pooled.")

        self._workspace.tasks.start("Pooling", work, done)

    def pages(self) -> list[pd.DataFrame]:
        """Each series' table of pages, with that of the open one as it is now."""
        if (current := self.current) is not None:
            self.entries[current].update_pages(self._workspace.state)
        return [entry.pages for entry in self.entries]

    def _all_pages(self) -> pd.DataFrame:
        """In the order of the names, so that a draw does not depend on that of the list."""
        named = []
        for entry, pages in zip(self.entries, self.pages(), strict=True):
            outcome = entry.outcome
            named.append(pages.assign(series=outcome.name, animal=outcome.animal, group=outcome.group))
        table = pd.concat(named, ignore_index=True).sort_values("series", kind="stable")
        return table.reindex(columns=table.columns.union(["expected_mistakes"]))

    def headline(self) -> str:
        """The turnover of all series. It is slow to work out and asked for at every refresh, so the last is kept."""
        pages = self.pages()
        blind = self._workspace.blind
        if self._headline is None or not self._headline.holds_for(pages, blind):
            table = self._all_pages()
            table = table.assign(animal=table.group + "/" + table.animal)
            self._headline = _Headline(estimate.headline(table, blind=blind), pages, blind)
        return self._headline.text

    def _save_if_in_cohort(self) -> None:
        """Save the open project if it is one of the cohort's. Of any other, opening the next one will ask."""
        self._workspace.tasks.check_idle()
        if self._entry_of_project is None:
            return
        self._workspace.take_typed()
        if self._workspace.history.unsaved_work:
            self._saving.save()

    def _require_results(self) -> Path:
        if self.out is None or not self.entries:
            raise SpinetrackError("Open the results of spinetrack batch first, under Cohort.")
        return self.out


def _read_entries(out: Path) -> list[Entry]:
    """Of the series that did not fail."""
    entries = []
    for outcome in read_status(out):
        if outcome.status == "failed":
            continue
        folder = folder_of(out, outcome.name)
        try:
            pages = pd.read_csv(folder / "pages.csv")
            warnings = read_stamp(folder).get("warnings", [])
        except OSError:
            raise SpinetrackError(f"{out}: some results are missing. Run spinetrack batch once more.") from None
        entries.append(Entry(outcome, folder, pages, warnings))
    return entries


def _write_pages(entry: Entry) -> None:
    with staging(entry.folder) as scratch:
        write_csv(entry.pages, scratch / "pages.csv")
