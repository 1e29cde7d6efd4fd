"""Describing a panel: who took part when, and how variables vary within and between persons. Unweighted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.models.grouped import panel_of
from sharestat.engine.models.problem import group_codes
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.terms.encoding import levels_in
from sharestat.engine.transform.lags import Panel

_MOST_PERIODS, _MOST_LEVELS = 500, 500
_SIZES = {"N_g": "Panels", "g_min": "Fewest rows", "g_median": "Median rows", "g_max": "Most rows"}


@estimator
def xtdescribe(design: Design, *, patterns: int = 9) -> Result:
    """The most frequent ``patterns`` of participation in the ``design``'s panels, such as ``11.1``."""
    data, panel = design.data, _timed(design)
    rows = rows_of(design, [str(panel.time)])
    time, (codes, size) = data.numeric(str(panel.time))[rows], group_codes(data, [str(panel.id)], rows)
    period = (time - time.min()) // panel.delta
    if period.max() >= _MOST_PERIODS:
        cause = f"the panel spans {period.max() + 1:,.0f} periods, and patterns can show {_MOST_PERIODS}"
        raise ShareError(cause, "Declare the time between waves with delta(), or number the waves.")
    marks = np.full((size, int(period.max()) + 1), ord("."), dtype=np.uint8)
    marks[codes, period.astype(int)] = ord("1")
    found, counts = np.unique(marks.view(f"S{marks.shape[1]}"), return_counts=True)
    order = np.argsort(counts, kind="stable")[::-1][: max(patterns, 0)]
    terms, counts, sizes = [found[i].decode() for i in order], counts[order], np.bincount(codes)
    if counts.sum() < size:
        terms, counts = [*terms, "(other patterns)"], np.append(counts, size - counts.sum())
    return Result(
        f"Participation of {panel.id} in {panel.time} {time.min():g} to {time.max():g}",
        terms,
        {"count": counts, "percent": 100 * counts / size, "cumulative": 100 * np.cumsum(counts) / size},
        stats={
            "n": len(rows),
            "N_g": size,
            "g_min": sizes.min(),
            "g_median": np.median(sizes),
            "g_max": sizes.max(),
        },
        layout=Layout(headers={**_SIZES, "count": "Panels", "percent": "Percent", "cumulative": "Cum."}),
    )


@estimator
def xtsum(design: Design, variables: str | Sequence[str]) -> Result:
    """The spread of some ``variables`` in the ``design``'s rows: overall, between the panels' means, and
    within panels, which is that of ``x − x̄ᵢ + x̄``. The last ``n`` is the mean number of rows in a panel."""
    data, table = design.data, list[list[float]]()
    for name in names_of(variables):
        rows = rows_of(design, [name], may_be_empty=True)
        x, codes = data.numeric(name)[rows], group_codes(data, [panel_of(data, None)], rows)[0]
        if not len(x):
            table += [[np.nan] * 4 + [0]] * 3
            continue
        means = np.bincount(codes, x) / np.bincount(codes)
        table += [
            [x.mean(), *_spread(x, x), len(x)],
            [np.nan, *_spread(means, x), len(means)],
            [np.nan, *_spread(x - means[codes] + x.mean(), x), len(x) / len(means)],
        ]
    return Result(
        "Variation overall, between and within panels",
        [name for name in names_of(variables) for _ in range(3)],
        dict(zip(("estimate", "sd", "min", "max", "size"), np.reshape(table, (-1, 5)).T, strict=True)),
        levels={"variation": ["overall", "between", "within"] * len(names_of(variables))},
        layout=Layout(headers={"estimate": "Mean", "size": "N, n, T-bar"}, digits=7),
    )


@estimator
def xttab(design: Design, variable: str) -> Result:
    """For each value of a ``variable`` in the ``design``'s rows: its rows, the panels that ever have it, and
    the mean share of those panels' rows that have it."""
    rows = rows_of(design, [variable])
    (codes, size), (value, levels) = (
        group_codes(design.data, [panel_of(design.data, None)], rows),
        _coded(design, variable, rows),
    )
    pairs, counts = np.unique(codes * len(levels) + value, return_counts=True)
    panel, own = np.divmod(pairs, len(levels))
    overall, between = np.bincount(value), np.bincount(own)
    values = {"count": overall, "percent": 100 * overall / len(rows), "panels": between}
    values |= {
        "between": 100 * between / size,
        "within": 100 * np.bincount(own, counts / np.bincount(codes)[panel]) / between,
    }
    headers = {
        "count": "Rows",
        "percent": "Percent",
        "panels": "Panels",
        "between": "Between %",
        "within": "Within %",
    }
    return Result(
        f"{variable} overall, between and within panels",
        [variable] * len(levels),
        values,
        levels={variable: levels},
        labels=labels_of(design.data, [variable]),
        stats={"n": len(rows), "N_g": size, "within": 100 * size / between.sum()},
        layout=Layout(headers={**headers, **_SIZES}, terms=False),
    )


@estimator
def xttrans(design: Design, variable: str) -> Result:
    """The percentage of the ``design``'s rows with each value of a ``variable`` whose panel has each value in
    its next row. As in Stata that row may be several periods on; a note counts those."""
    data, panel = design.data, _timed(design)
    rows = rows_of(design, [str(panel.time)])
    time, codes = data.numeric(str(panel.time)), data[str(panel.id)].factor[0]
    rows = rows[np.lexsort((time[rows], codes[rows]))]
    known = ~data[variable].missing[rows]
    pairs = (codes[rows[:-1]] == codes[rows[1:]]) & known[:-1] & known[1:]
    before, after = rows[:-1][pairs], rows[1:][pairs]
    if not len(before):
        raise EmptySampleError(
            f"no panel has {variable} twice in a row", "Check the condition.", kind="no rows"
        )
    (first, origins), (second, ends) = _coded(design, variable, before), _coded(design, variable, after)
    counts = np.bincount(first * len(ends) + second, minlength=len(origins) * len(ends)).reshape(
        len(origins), -1
    )
    gaps, following = int((time[after] - time[before] > panel.delta).sum()), f"next {variable}"
    spanning = f"{counted(gaps, 'transition spans', 'transitions span')} more than one period."
    return Result(
        f"Transitions of {variable}, in percent of each origin",
        [variable] * counts.size,
        {"estimate": (100 * counts / counts.sum(axis=1, keepdims=True)).ravel(), "count": counts.ravel()},
        levels={variable: [key for key in origins for _ in ends], following: ends * len(origins)},
        labels=dict.fromkeys((variable, following), data[variable].meta.value_labels),
        stats={"n": len(before)},
        notes=(Note(spanning, "gaps"),) if gaps else (),
        layout=Layout(
            show=("estimate",),
            headers={"estimate": "Percent", "count": "Count"},
            across=following,
            terms=False,
            decimals=2,
        ),
    )


def rows_of(design: Design, names: Sequence[str], *, may_be_empty: bool = False) -> Ints:
    """The rows that are asked for and have a panel and some variables, whatever their weight."""
    masks = [mask for mask in (design.domain, design.kept) if mask is not None]
    rows = np.flatnonzero(
        np.all([design.data.complete([panel_of(design.data, None), *names]), *masks], axis=0)
    )
    if not (len(rows) or may_be_empty):
        raise EmptySampleError("no observations are left", "Check the condition.", kind="no rows")
    return rows


def _timed(design: Design) -> Panel:
    panel = Panel.of(design.data)
    if not (panel.id and panel.time):
        raise ShareError("no panel and time are declared", "Declare both first, as in `xtset id wave`.")
    return panel


def _spread(x: Floats, original: Floats) -> tuple[float, float, float]:
    """The standard deviation, minimum and maximum. What is only rounding of the ``original`` counts as
    zero."""
    sd = float(np.sqrt(divide(((x - x.mean()) ** 2).sum(), len(x) - 1)))
    return 0.0 if sd < 1e-14 * np.abs(original).max() else sd, x.min(), x.max()


def _coded(design: Design, name: str, rows: Ints) -> tuple[Ints, list[Level]]:
    levels = list(levels_in(design.data, name, rows)[0])
    if len(levels) > _MOST_LEVELS:
        raise ShareError(f"{name} has {len(levels):,} values", "Group them, or use `xtsum`.", name)
    return group_codes(design.data, [name], rows)[0], levels
