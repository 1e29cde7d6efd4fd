"""Where imputed values go: into copies of the data that are stacked, or are already."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.arguments import row_mask
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import MOST_IMPUTATIONS, NUMBER_LABEL, ROW_IDS, imputations_in, marked
from sharestat.engine.design.design import Design
from sharestat.engine.design.imputations import members
from sharestat.engine.design.plan import Imputations, Plan
from sharestat.engine.impute.convergence import Traces, gelman_rubin, trace_table
from sharestat.engine.impute.flags import Flag, flag_column
from sharestat.engine.result.result import Layout, Result

Data: TypeAlias = Design | Dataset | pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Imputed:
    """What `impute` and `hotdeck` give. Estimates on ``design`` pool the imputations."""

    design: Design
    summary: Result
    """What was done to each variable, per imputation. Its notes report every fallback."""
    chains: Traces | None = None

    def __repr__(self) -> str:
        return repr(self.summary)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.summary.notes

    @property
    def traces(self) -> Result:
        """The mean, median and 90th percentile of the imputed values, by variable, group, chain and round."""
        return trace_table(self._chains())

    @property
    def convergence(self) -> Result:
        """The Gelman-Rubin criterion of each of those."""
        return gelman_rubin(self._chains())

    def to_pandas(self) -> pd.DataFrame:
        """The stacked imputations with their flags."""
        return self.design.to_pandas()

    def _chains(self) -> Traces:
        if self.chains is None:
            raise ShareError("a hot deck has no chains", "Traces come from `impute`.")
        return self.chains


@dataclass(frozen=True, eq=False)
class Stack:
    """The stacked design, and the imputations that are to be filled in."""

    before: Design
    after: Design
    sources: dict[float, Ints]
    """Each imputation's rows in ``before``; new imputations all have the same array."""
    targets: dict[float, Ints]
    """Its rows in ``after``."""

    @classmethod
    def of(cls, data: Data, add: int | None, imputation: str | None, ids: str | Sequence[str]) -> Stack:
        """``add`` copies of the data. Data that hold imputations stay as they are."""
        if isinstance(data, Design):
            design = data
        else:
            plain = Dataset.of(data)
            design = Design.of(plain, Plan(imputations=imputations_in(plain)))
        if not len(design.data):
            raise ShareError(
                "there are no rows to impute", "Load data with `use` or `sysuse` first.", kind="no rows"
            )
        if add is not None and not 1 <= add <= MOST_IMPUTATIONS:
            raise ShareError(f"cannot add {add} imputations", f"Give 1 to {MOST_IMPUTATIONS:,}.", "add")
        if stacked := design.plan.imputations:
            if imputation not in (None, stacked.variable) or names_of(ids) not in ((), stacked.ids):
                cause = "the imputations are already declared, with other variables"
                raise ShareError(cause, "Leave out imputation() and id().", "id" if ids else "imputation")
            found = members(design.data, stacked)
            if not found:
                return cls.extended(design, add or 5)
            if add not in (None, len(found)):
                cause = f"the data already hold {len(found)} imputations, and each is completed in turn"
                raise ShareError(cause, f"Write add({len(found)}), or leave it out.", "add")
            return cls(design, design, found, found)
        name, n, count = imputation or "implicat", len(design.data), add or 5
        if name in design.data:
            remedy = "If it numbers imputations, use `mi declare` first; or choose a name with imputation()."
            raise ShareError(f"variable {name} already exists", remedy, name, kind="name exists")
        data, ids = identified(design.data, names_of(ids))
        rows = np.arange(n)
        after = design.with_plan(data).take(np.tile(rows, count))
        numbers = Column(np.repeat(np.arange(1.0, count + 1), n), Meta(label=NUMBER_LABEL))
        data = replace(after.data.assign({name: numbers}), index=None)
        after = after.with_plan(data, imputations=Imputations(variable=name, ids=ids))
        targets = {number + 1.0: rows + number * n for number in range(count)}
        return cls(design, after, dict.fromkeys(targets, rows), targets)

    @classmethod
    def extended(cls, design: Design, add: int) -> Stack:
        """Further imputations, copied from the original data, which are numbered 0."""
        assert design.plan.imputations is not None
        name, n = design.plan.imputations.variable, len(design.data)
        numbers = design.data.numeric(name)
        if not len(rows := np.flatnonzero(numbers == 0)):
            remedy = "Use `impute`, which completes the imputations that are there."
            raise ShareError(f"the original data ({name} = 0) are not here to copy", remedy, "add")
        new = numbers.max() + 1 + np.arange(add)
        after = design.take(np.append(np.arange(n), np.tile(rows, add)))
        column = design.data[name].with_values(np.append(numbers, np.repeat(new, len(rows))))
        after = after.with_plan(replace(after.data.assign({name: column}), index=None))
        targets = {number: n + i * len(rows) + np.arange(len(rows)) for i, number in enumerate(new.tolist())}
        return cls(design, after, dict.fromkeys(targets, rows), targets)

    def mask(self, rows: Any, default: bool) -> Bools:
        """The user's choice of rows of ``before``, as a checked mask."""
        return row_mask(self.before.data, rows, default=default)

    def require_imputable(self, names: Sequence[str], fixed: Sequence[str]) -> None:
        plan = self.after.plan
        for name in names:
            if name in plan.columns or name in fixed:
                role = "defines the groups or couples" if name in fixed else "belongs to the design"
                raise ShareError(f"{name} {role}, so it cannot be imputed", "Fill it in beforehand.", name)

    def finished(
        self,
        values: Mapping[str, Array],
        done: Mapping[str, Floats],
        flags: bool,
        missing: Sequence[str] | None,
    ) -> Design:
        """The design with new ``values``, and beside each variable the flags of what was ``done``."""
        data = self.after.data
        columns = {
            name: data[name].with_values(v) if name in data else Column(v) for name, v in values.items()
        }
        marks = {f"{name}_f": flag_column(data, name, done[name], missing) for name in values if flags}
        order = [n for name in [*data.names, *values] for n in (name, f"{name}_f") if n == name or n in marks]
        data = data.assign(columns | marks).select(list(dict.fromkeys(order)))
        return self.after.with_plan(marked(data, self.after.plan.imputations))

    def summary(
        self, title: str, methods: Mapping[str, str], done: Mapping[str, Floats], chosen: Bools
    ) -> Result:
        """Counts among the ``chosen`` rows, averaged over the imputations."""
        rows = np.concatenate([self.targets[n][chosen[source]] for n, source in self.sources.items()])
        data, counts = self.after.data, []
        for name in methods:
            flags = done[name][rows]
            given = ~data[name].missing[rows] if name in data else np.zeros(len(rows), dtype=bool)
            observed = (given & np.isnan(flags)) | ((flags > 0) & (flags <= Flag.OBSERVED))
            imputed, outliers = flags > Flag.OBSERVED, given & (flags > Flag.OBSERVED)
            counts.append([part.sum() for part in (observed, imputed, outliers, ~observed & ~imputed)])
        columns = np.round(np.array(counts).T / len(self.targets)).astype(int)
        values = {"model": np.array(list(methods.values()), dtype=object)}
        values |= dict(zip(("observed", "estimate", "replaced", "inapplicable"), columns, strict=True))
        show = tuple(name for name, v in values.items() if name in ("model", "estimate") or v.any())
        headers = {name: name.capitalize() for name in values} | {
            "estimate": "Imputed",
            "inapplicable": "Not imputed",
        }
        headers["replaced"] = "of which replaced"
        return Result(title, list(methods), values, layout=Layout(show=show, headers=headers))


def identified(data: Dataset, ids: tuple[str, ...]) -> tuple[Dataset, tuple[str, ...]]:
    """Ids for the rows: those given, SHARE's ``mergeid``, or a new ``mi_id``."""
    if ids:
        groups = Groups.of(data, ids)
        if groups.size < len(data):
            cause = f"{groups.counts.max()} rows have {groups.describe(groups.counts.argmax())}"
            raise ShareError(cause, "Add variables to id() until it identifies a row.", ids[0])
        return data, ids
    for name in ROW_IDS:
        if name in data and Groups.of(data, [name]).size == len(data):
            return data, (name,)
    data.require_new("mi_id")
    numbers = Column(np.arange(1.0, len(data) + 1), Meta(label="Row of the original data"))
    return data.assign({"mi_id": numbers}), ("mi_id",)


def seed_of(seed: int | np.random.Generator | None) -> int:
    """One number from which every job's stream is derived."""
    if isinstance(seed, int) and seed < 0:
        raise ShareError(f"the seed is {seed}", "Give a whole number of 0 or more.", "seed")
    return int(np.random.default_rng(seed).integers(2**63))
