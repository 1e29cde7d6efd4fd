"""The functions of egen that work down the rows, in groups."""

from collections.abc import Sequence

import numpy as np

from sharestat.dsl.commands.data.common import evaluated, grouped
from sharestat.dsl.commands.data.egen.job import Function, Job, Names, at_most_one, checked_percent
from sharestat.dsl.declarations.argument_kinds import EXPRESSION, NUMLIST, VARIABLE, VARLIST
from sharestat.engine.base.arrays import Array, Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import plain, ranked, unranked
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.transform import derived
from sharestat.engine.transform.ranking import Ties, ranks


def _statistic(name: str) -> Function:
    return Function(EXPRESSION, lambda job, x: job.groups.spread(job.statistics(x)[name]), by=True)


def _extreme(name: str) -> Function:
    def compute(job: Job, x: Expression, *, missing: bool = False) -> Floats:
        values = ranked(job.numbers(x)) if missing else job.numbers(x)
        extremes = job.groups.spread(Statistics(values, job.groups)[name])
        return unranked(extremes) if missing else extremes

    return Function(EXPRESSION, compute, by=True)


def _count(job: Job, x: Expression) -> Floats:
    column = Column(evaluated(job.session, x, job.whole, job.rows))
    return job.groups.spread(job.groups.sum(~column.missing * 1.0))


def _total(job: Job, x: Expression, *, missing: bool = False) -> Floats:
    statistics = job.statistics(x)
    return job.groups.spread(np.where(missing & (statistics.rows == 0), np.nan, statistics["sum"]))


def _pctile(job: Job, x: Expression, *, p: float = 50) -> Floats:
    return job.groups.spread(job.statistics(x).percentiles([checked_percent(p)])[:, 0])


def _wtmean(job: Job, x: Expression, *, weight: Expression | None = None) -> Floats:
    weights = Weights(job.numbers(weight), name=weight.text.value) if weight else None
    return job.groups.spread(Statistics(job.numbers(x), job.groups, weights)["mean"])


def _xtile(
    job: Job,
    x: Expression,
    *,
    nquantiles: int | None = None,
    p: Sequence[float] = (),
    weight: Expression | None = None,
    altdef: bool = False,
) -> Floats:
    at_most_one(nquantiles=nquantiles, percentiles=p)
    at_most_one(weights=weight, altdef=altdef)
    classes = 2 if nquantiles is None else nquantiles
    if not 2 <= classes <= max(len(job.rows), 100):
        raise ShareError(f"there cannot be {classes:,} classes", "Write, for example, nquantiles(5).", "nq")
    percents = sorted(map(checked_percent, p)) or classes
    weights = Weights(job.numbers(weight), name=weight.text.value) if weight else None
    return derived.quantile_groups(job.numbers(x), job.groups, percents, weights, interpolate=altdef)


def _nvals(job: Job, names: Names, *, missing: bool = False) -> Floats:
    rows = job.rows if missing else job.rows & job.session.data.complete(names)
    cells = grouped(job.session, [*job.groups.names, *names], rows)
    return job.groups.spread(job.groups.sum(derived.marks_first(cells) * 1.0))


def _std(job: Job, x: Expression, *, mean: float = 0, sd: float = 1) -> Floats:
    job.title = f"Standardized values of {x.text}"
    return mean + sd * derived.centred(job.numbers(x), job.groups, standardise=True)[0]


def _pc(job: Job, x: Expression, *, prop: bool = False) -> Floats:
    values = plain(job.numbers(x))
    return divide(values * (1 if prop else 100), job.groups.spread(Statistics(values, job.groups)["sum"]))


def _rank(
    job: Job, x: Expression, *, field: bool = False, track: bool = False, unique: bool = False
) -> Floats:
    at_most_one(field=field, track=track, unique=unique)
    job.title = f"Rank of {x.text}"
    ties: Ties = "first" if unique else "low" if field or track else "mean"
    return ranks(job.numbers(x), job.groups, ties, descending=field)


def _mode(
    job: Job,
    name: str,
    *,
    minmode: bool = False,
    maxmode: bool = False,
    nummode: int = 0,
    missing: bool = False,
) -> Array:
    at_most_one(minmode=minmode, maxmode=maxmode, nummode=nummode)
    if nummode < 0:
        raise ShareError("nummode() is negative", "Count the modes from 1.", "nummode")
    which = -1 if maxmode else nummode or int(minmode)
    values, several = derived.modes(job.session.data[name], job.groups, which, missing=missing)
    if several and not which:
        remedy = "Choose one with minmode, maxmode or nummode()."
        job.session.note(
            f"{counted(several, 'group has', 'groups have')} several modes, and so none. {remedy}"
        )
    return values


def _seq(job: Job, _: None, *, from_: int = 1, to: int | None = None, block: int = 1) -> Floats:
    return derived.sequence(job.groups, from_, to, block)


def _group(
    job: Job,
    names: Names,
    *,
    missing: bool = False,
    label: bool | str = False,
    lname: str = "",
    truncate: int | None = None,
    autotype: bool = False,
) -> Floats:
    """Numbered across all imputations, so that a number means the same in each."""
    del autotype
    data = job.session.data
    groups = Groups.of(data, names, job.rows if missing else job.rows & data.complete(names))
    job.title, job.label_name = f"group({' '.join(names)})", label if isinstance(label, str) else lname
    if label or lname or truncate:
        job.labels = derived.group_labels(groups, truncate)
    return groups.spread(np.arange(groups.size) + 1.0)


def _tag(job: Job, names: Names, *, missing: bool = False) -> Bools:
    job.title = f"tag({' '.join(names)})"
    rows = job.rows if missing else job.rows & job.session.data.complete(names)
    return derived.marks_first(grouped(job.session, names, rows))


def _cut(
    job: Job,
    name: str,
    *,
    at: Sequence[float] = (),
    group: int | None = None,
    icodes: bool = False,
    label: bool | str = False,
) -> Floats:
    values = job.session.data.numeric(name)
    if bool(at) == (group is not None) or (group is not None and not 0 < group <= max(len(values), 1)):
        raise ShareError("cut() needs either at() or group()", "Write at(0 18 65 120), or group(4).", "cut")
    if group:
        codes = derived.quantile_groups(values, job.groups, group, ties_up=True) - 1
        everyone = Statistics(values, Groups.of(job.session.data, [], job.rows))
        at = everyone.percentiles(100 * np.arange(group + 1) / group)[0].tolist()
    else:
        codes = derived.intervals(values, at)
    if label:
        job.labels = {float(code): f"{low:.7g}-" for code, low in enumerate(at[:-1])}
        job.label_name = label if isinstance(label, str) else ""
    if group or icodes or label:
        return codes
    return np.append(at, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)]


FUNCTIONS = {
    **{name: _statistic(name) for name in ("mean", "median", "sd", "iqr", "mad", "mdev")},
    **{name: _extreme(name) for name in ("min", "max")},
    "skew": _statistic("skewness"),
    "kurt": _statistic("kurtosis"),
    "count": Function(EXPRESSION, _count, by=True),
    "total": Function(EXPRESSION, _total, by=True),
    "pctile": Function(EXPRESSION, _pctile, by=True),
    "wtmean": Function(EXPRESSION, _wtmean, by=True),
    "nvals": Function(VARLIST, _nvals, by=True),
    "std": Function(EXPRESSION, _std, by=True),
    "pc": Function(EXPRESSION, _pc, by=True),
    "rank": Function(EXPRESSION, _rank, by=True),
    "mode": Function(VARIABLE, _mode, by=True, exact=True),
    "seq": Function(None, _seq, by=True, exact=True),
    "xtile": Function(EXPRESSION, _xtile, by=True, exact=True),
    "fill": Function(NUMLIST, lambda job, start: derived.pattern(start, job.groups)),
    "group": Function(VARLIST, _group),
    "tag": Function(VARLIST, _tag, zero_outside=True, exact=True),
    "cut": Function(VARIABLE, _cut),
}
