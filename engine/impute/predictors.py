"""The current values of a chain, and the matrices of predictors that they make."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Array, Floats, Ints
from sharestat.engine.data.groups import nest
from sharestat.engine.impute.jobs import Job
from sharestat.engine.impute.model import on_scale
from sharestat.engine.impute.visits import Term, variables_of


class State:
    """A term's columns are kept until one of its variables changes."""

    def __init__(self, job: Job) -> None:
        self.job, self.size = job, len(job.rows)
        self._steps = {step.name: step for step in job.steps}
        self._steps |= {
            mirror: self._steps[name] for name, mirror in job.mirrors.items() if name in self._steps
        }
        self.values = {name: v.copy() if name in self._steps else v for name, v in job.values.items()}
        self._blocks: dict[Term, Floats] = {}
        self._last: tuple[Sequence[Term], Floats] | None = None
        self._levels: dict[str, Array] = {}

    def set(self, name: str, rows: Ints, values: Floats | float) -> None:
        """Change a variable, and with it the partners' view of it."""
        self.values[name][rows] = values
        changed, self._last = {name}, None
        if mirror := self.job.mirrors.get(name):
            rows = rows[self.job.partner[rows] >= 0]
            self.values[mirror][self.job.partner[rows]] = self.values[name][rows]
            changed.add(mirror)
        self._blocks = {t: block for t, block in self._blocks.items() if not any(n in changed for n, _ in t)}

    def matrix(self, terms: Sequence[Term], rows: Ints) -> Floats:
        """A row for each coefficient, and a column for each of ``rows``."""
        if self._last and self._last[0] is terms:
            return self._last[1].take(rows, axis=1)
        for term in terms:
            if term not in self._blocks:
                block = self._columns(*term[0], every_level=len(term) > 1)
                for part in term[1:]:
                    block = (block[:, None] * self._columns(*part, every_level=True)).reshape(-1, self.size)
                self._blocks[term] = block
        self._last = terms, np.concatenate([np.empty((0, self.size)), *(self._blocks[t] for t in terms)])
        return self._last[1].take(rows, axis=1)

    def classings(self, terms: Sequence[Term]) -> list[Ints]:
        """Hot-deck classes by all the variables, then without the last one, and so on."""
        codes, size = np.zeros(self.size, dtype=np.intp), 1
        classings = [codes]
        for name in variables_of(terms):
            inner, levels = pd.factorize(self.values[name], use_na_sentinel=False)
            codes, size = nest(codes, size, inner, len(levels))
            classings.insert(0, codes)
        return classings

    def _columns(self, name: str, is_factor: bool, every_level: bool) -> Floats:
        """An imputed variable enters on its own scale. Inapplicable values, and the zeros of a two-part
        variable, are zero there and have an indicator."""
        values, step = self.values[name], self._steps.get(name)
        absent = values == "" if values.dtype == object else np.isnan(values)
        if is_factor:
            if name not in self._levels or (step and step.of):
                self._levels[name] = np.unique(values[~absent])
            columns = list(values == self._levels[name][0 if every_level else 1 :, None])
        else:
            scaled = on_scale(values, step.scale if step else "linear")
            columns = [np.where(np.isfinite(scaled), scaled, 0.0)]
            if step and (step.gate or np.isinf(scaled).any()):
                columns.append((values == 0) | np.isinf(scaled))
        return np.array([*columns, *[absent] * bool(absent.any())], dtype=float).reshape(-1, self.size)
