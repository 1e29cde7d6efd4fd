"""Reading the file that a data command names after ``using``."""

from collections.abc import Sequence
from dataclasses import replace as changed
from pathlib import Path

import numpy as np

from sharestat.dsl.commands.data.common import stacking
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import read_data, with_suffix
from sharestat.engine.transform.reconciling import reconcile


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
    """The using data, with a copy for each imputation if only the master is stacked."""
    data = read_file(session, path)
    if wanted:
        kept = {*wanted.expand(data), *keys, *stacking(session)}
        data = data.select([name for name in data.names if name in kept])
    if nolabel:
        data = changed(data.map_columns(lambda c: c.with_meta(value_labels={}), len(data)), label_sets={})
    if nonotes:
        data = changed(
            data, characteristics={k: v for k, v in data.characteristics.items() if "[note" not in k}
        )
    for name in stacking(session):
        if name not in data:
            levels, rows = session.data[name].factor[1], len(data)
            data = data.take(np.tile(np.arange(rows), len(levels))).assign({name: np.repeat(levels, rows)})
            session.note(f"The using data have no {name}, so they go into every imputation.")
    return data


def reconciled(
    session: Session, master: Dataset, using: Dataset, keys: Sequence[str], force: bool = False
) -> tuple[Dataset, Dataset]:
    master, using, notes = reconcile(master, using, keys=keys, force=force)
    for note in notes:
        session.note(note)
    return master, using
