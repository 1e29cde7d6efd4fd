"""Reading the file that a data command names after ``using``, and making it fit the data in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path

from sharestat.dsl.commands.data.common import keeps_apart
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import declared
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.stacked import mark_of, marked
from sharestat.engine.io.files import read_data, with_suffix
from sharestat.engine.transform.reconciling import reconcile
from sharestat.engine.transform.stacks import carry_imputations, stacked_alike


def read_file(session: Session, path: Path) -> Dataset:
    data, notes = read_data(session.reading(with_suffix(path)))
    for note in notes:
        session.note(note)
    return data


def read_using(
    session: Session,
    path: Path,
    wanted: Varlist | None = None,
    keys: Sequence[str] = (),
    *,
    nolabel: bool = False,
    nonotes: bool = False,
) -> Dataset:
    """The using data, with the variables that are wanted and those that tell any imputations apart."""
    data = read_file(session, path)
    if keeps_apart(session) or mark_of(data):
        data = declared(session, data)
    if wanted:
        marks = filter(None, map(mark_of, (session.data, data)))
        kept = {*wanted.expand(data), *keys, *(name for mark in marks for name in (mark.variable, *mark.ids))}
        data = data.select([name for name in data.names if name in kept])
    if nolabel:
        data = changed(data.map_columns(lambda c: c.with_meta(value_labels={}), len(data)), label_sets={})
    if nonotes:
        data = changed(
            data, characteristics={k: v for k, v in data.characteristics.items() if "[note" not in k}
        )
    return data


@dataclass(frozen=True, eq=False)
class Sides:
    """The two datasets of a join. ``within`` names the imputation's number, if that is one more key."""

    session: Session
    master: Dataset
    using: Dataset
    within: tuple[str, ...] = ()

    @classmethod
    def of(cls, session: Session, master: Dataset, using: Dataset) -> "Sides":
        """If either holds imputations, both get the same ones; but a do-file's plain commands join rows."""
        stacked = mark_of(master) or mark_of(using)
        if not (stacked and master.columns and keeps_apart(session)):
            return cls(session, master, using)
        master, using, notes = stacked_alike(master, using)
        return cls(session, master, using, (stacked.variable,)).noting(notes)

    def reconciled(self, keys: Sequence[str], force: bool = False) -> tuple[Dataset, Dataset]:
        master, using, notes = reconcile(self.master, self.using, keys=keys, force=force)
        self.noting(notes)
        return master, using

    def marked(self, joined: Dataset) -> Dataset:
        """The joined data, with the mark of any imputations."""
        stacked = mark_of(self.master) or mark_of(self.using)
        if not keeps_apart(self.session):
            return marked(joined, stacked)
        joined, notes = carry_imputations(joined, [self.master, self.using])
        if stacked and not mark_of(self.master):
            notes.append(f"The data now hold imputations ({stacked.variable}). Estimates pool them.")
        self.noting(notes)
        return joined

    def noting(self, notes: Sequence[str]) -> "Sides":
        for note in notes:
            self.session.note(note)
        return self
