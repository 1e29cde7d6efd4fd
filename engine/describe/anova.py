"""Analysis of variance and covariance for independent rows."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.oneway import SOURCE_HEADERS
from sharestat.engine.describe.samples import left_out, numbers
from sharestat.engine.describe.summaries import Rows
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.terms.grammar import Predictors, Term, key_of, terms_of, variables_of

MOST_COLUMNS = 1_000
_ROWS_AT_ONCE = 10_000


@recorded
def anova(
    data: Any,
    outcome: str,
    terms: Predictors,
    *,
    sequential: bool = False,
    where: Any = None,
    weight: Any = None,
) -> Result:
    """The F test of each of the ``terms`` in a linear model of ``outcome`` in ``data``.

    Variables are categories unless written as ``c.age``. A term's sum of squares, the ``estimate``, is
    partial (type III): what it adds to all others, where each factor's effects sum to zero. With
    ``sequential`` it is what the term adds to those before it (type I). ``where`` chooses rows, and
    ``weight`` is analytic.
    """
    rows = Rows.of_one_sample(data, where, weight)
    model = anova_terms(terms, rows.data)
    used = rows.usable & rows.data.complete([outcome, *variables_of(model)])
    if not used.any():
        raise ShareError("no observations", "Check the condition, and the missing values.", kind="no rows")
    y, columns = numbers(rows, outcome)[used], _Columns(rows.data, model, np.flatnonzero(used))
    w = rows.weights.values[used] if rows.weights else np.ones(len(y))
    n = float(w.sum() if rows.weights and rows.weights.counts_cases else len(y))
    triangle = columns.triangle(y - np.clip(w @ y / w.sum(), y.min(), y.max()), w * n / w.sum())

    def fit(chosen: Sequence[int]) -> Floats:
        """The residual sum of squares and the rank of the constant with some terms."""
        return _fitted(triangle, np.isin(columns.owner, [-1, *chosen]))

    every = range(len(model))
    full, empty = fit(every), fit(())
    if sequential:
        gains = [fit(every[:term]) - fit(every[: term + 1]) for term in every]
    else:
        gains = [fit([other for other in every if other != term]) - full for term in every]
    squares, lost = np.transpose([empty - full, *gains])
    squares, df = np.where(lost < 0, np.maximum(squares, 0), 0.0), np.abs(lost)
    untestable = np.array([False, *(not sequential and columns.lacks_cells_above(term) for term in model)])
    squares, df = (np.where(untestable, np.nan, column) for column in (squares, df))
    residual_df = n - full[1]
    error = float(divide(full[0], max(residual_df, 0)))
    f = divide(divide(squares, df), error)
    p = [f_probability(one, own, residual_df) for one, own in zip(f, df, strict=True)]
    squares, df = np.append(squares, [full[0], empty[0]]), np.append(df, [residual_df, n - 1])
    r2, last = float(divide(squares[0], empty[0])), [np.nan, np.nan]
    note = "No partial test for a term whose interaction has an empty cell. Merge levels, or use sequential."
    return Result(
        rows.title(
            f"Analysis of variance of {outcome}, with {'sequential' if sequential else 'partial'} sums"
        ),
        ["model", *map(term_name, model), "residual", "total"],
        {
            "estimate": squares,
            "df1": df,
            "ms": divide(squares, df),
            "F": np.append(f, last),
            "p": np.append(p, last),
        },
        stats={"n": n, "r2": r2, "r2_a": 1 - float(divide(error * (n - 1), empty[0])), "rmse": error**0.5},
        notes=(*rows.notes([outcome]), *left_out(rows, used), *([note] if untestable.any() else [])),
        layout=Layout(headers=SOURCE_HEADERS),
    )


def anova_terms(terms: Predictors, data: Dataset) -> tuple[Term, ...]:
    """The terms, in which a bare name is a factor."""
    model = tuple(term for term in terms_of(terms, data, bare="factor") if term)
    if not model or any(part.only or part.variable not in data for term in model for part in term):
        remedy = "Write whole variables and their crossings, as in: sex##educ c.age"
        raise ShareError("these are not the terms of an analysis of variance", remedy)
    return model


def term_name(term: Term) -> str:
    return "#".join(part.variable if part.factor else f"c.{part.variable}" for part in term)


class _Columns:
    """The model matrix. A factor is coded to sum to zero if the term without it is in the model too."""

    def __init__(self, data: Dataset, model: Sequence[Term], rows: Ints) -> None:
        self.data, self.model = data.select(variables_of(model)).take(rows), model
        present = {key_of(term) for term in model} | {()}
        self.codings: list[list[Floats | None]] = [[] for _ in model]
        sizes = {p.variable: len(self.data[p.variable].factor[1]) for term in model for p in term if p.factor}
        if (
            sum(prod(sizes.get(p.variable, 1) if p.factor else 1 for p in term) for term in model)
            > MOST_COLUMNS
        ):
            cause = f"the model has more than {MOST_COLUMNS:,} columns"
            raise ShareError(cause, "Mark continuous variables with c., as in c.age.")
        for term, codings in zip(model, self.codings, strict=True):
            for part in term:
                every = np.eye(sizes[part.variable]) if part.factor else None
                sums_to_zero = every is not None and key_of(p for p in term if p is not part) in present
                codings.append(every[:, :-1] - every[:, -1:] if every is not None and sums_to_zero else every)
        widths = [prod(1 if c is None else c.shape[1] for c in codings) for codings in self.codings]
        self.owner = np.repeat(np.arange(-1, len(model)), [1, *widths])
        """Each column's term, which for the constant is -1."""

    def triangle(self, y: Floats, w: Floats) -> Floats:
        """R of the QR decomposition of the weighted matrix with y as its last column."""
        triangle: Any = np.empty((0, len(self.owner) + 1))
        for start in range(0, len(y), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            block = np.column_stack([np.ones(len(y[part])), *self._block(part), y[part]])
            triangle = np.linalg.qr(np.vstack([triangle, block * np.sqrt(w[part, None])]), mode="r")
        return triangle

    def _block(self, rows: slice) -> list[Floats]:
        columns: list[Any] = []
        for term, codings in zip(self.model, self.codings, strict=True):
            factors = [
                [self._numbers(part.variable)[rows]]
                if coding is None
                else coding[self.data[part.variable].factor[0][rows]].T
                for part, coding in zip(term, codings, strict=True)
            ]
            columns += [prod(cell) for cell in product(*factors)]
        return columns

    def _numbers(self, name: str) -> Floats:
        values = self.data.numeric(name)
        return values / max(np.abs(values).max(), 1e-300)

    def lacks_cells_above(self, term: Term) -> bool:
        """Whether a higher interaction that contains the term has a cell without rows."""
        for other in self.model:
            names = [part.variable for part in other if part.factor]
            possible = prod(len(self.data[name].factor[1]) for name in names)
            if set(key_of(term)) < set(key_of(other)) and Groups.of(self.data, names).size < possible:
                return True
        return False


def _fitted(triangle: Floats, chosen: Any) -> Floats:
    x, y = triangle[:, :-1][:, chosen], triangle[:, -1]
    x = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-10)
    squares = float(((y - x @ coefficients) ** 2).sum())
    return np.array([squares if squares > 1e-24 * (y @ y) else 0.0, rank])
