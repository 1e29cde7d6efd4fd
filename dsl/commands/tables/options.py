"""What `tabulate` does with its options."""

from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.estimation import estimate
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.designs import weighted_data
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe import frequencies
from sharestat.engine.estimate import tables
from sharestat.engine.estimate.independence import TESTS
from sharestat.engine.estimate.risks import risks as risk_measures
from sharestat.engine.result.result import Result

_ITEMS = {
    "se": ["se"],
    "ci": ["ci_low", "ci_high"],
    "cv": ["cv"],
    "deff": ["deff"],
    "deft": ["deft"],
    "obs": ["n"],
}
_DISPLAY = ("nolabel", "nokey", "format", "nomarginals", "vertical", "stubwidth", "cellwidth", "csepwidth")
_RISKS = {"or_": "oddsratio", "rr": "relrisk", "rd": "riskdiff"}
_MOST_INDICATORS = 5_000


def survey_tables(
    session: Session, cmd: Command, *, generate: str | None = None, **options: Any
) -> list[Result]:
    """One estimated table for each kind of share asked for; the last has the tests."""

    def taken(*names: str) -> list[str]:
        return [name for name in names if options.pop(name, False)]

    display = {name: options.pop(name) for name in _DISPLAY if name in options}
    shares, items, risks = taken(*tables.SHARES) or ["cell"], taken(*_ITEMS), taken(*_RISKS)
    if len(cmd.arguments) == 1:  # as in Stata, the one column is the whole table
        shares = list(dict.fromkeys("cell" if share == "column" else share for share in shares))
    tests, untested = taken(*TESTS), taken("notest")
    taken("srssubpop", "wrap")  # the first shapes the design; wide tables are always cut into panels
    if (tests or risks) and (untested or len(cmd.arguments) == 1):
        raise ShareError(
            "a test needs two variables, and not notest", "Leave the test out.", (tests + risks)[0]
        )
    if taken("proportion") and "percent" in options:
        raise ShareError("proportion and percent exclude each other", "Give one of them.", "percent")
    if "percent" in options and shares == ["count"]:
        shares.append("cell")
    results = []
    for share in shares:
        own = options | {"share": share, "deff": "deff" in items or "deft" in items}
        own |= {"percent": False} if share == "count" else {}
        own["tests"] = (tests or ["pearson"]) if share == shares[-1] and not untested else []
        result = estimate(session, cmd, tables.tabulate, *cmd.arguments, **own)
        result = _with_deft(result) if "deft" in items else result
        added = [
            name for name in result.layout.show if name not in ("estimate", "se", "ci_low", "ci_high", "deff")
        ]
        show = ("estimate", *(column for item in items for column in _ITEMS[item]), *added)
        results.append(_displayed(result.shown(show=show), **display))
    if risks and not _left_out_by_spss(session, cmd, results[-1]):
        measures = [measure for name, measure in _RISKS.items() if name in risks]
        own = {name: value for name, value in options.items() if name not in ("percent", "missing")}
        if "missing" in options:
            raise ShareError(
                "risks need a 2 × 2 table without missing levels", "Leave out missing.", "missing"
            )
        results.append(estimate(session, cmd, risk_measures, *cmd.arguments, measures=measures, **own))
    if generate:
        _generate(session, cmd, generate, session.rows(cmd), missing="missing" in options)
    return results


def _left_out_by_spss(session: Session, cmd: Command, table: Result) -> bool:
    """SPSS gives the risks of those tables that are 2 × 2, and prints the others without."""
    rows, columns = (len(set(table.levels[name])) for name in cmd.arguments)
    if (
        (rows, columns) == (2, 2)
        or not session.declared
        or session.declared.conventions.risks_of_larger_tables == "error"
    ):
        return False
    session.note(
        f"No odds ratio or risks for {' by '.join(cmd.arguments)}: it is {rows} × {columns}, not 2 × 2."
    )
    return True


def frequency_table(session: Session, cmd: Command, **options: Any) -> Result:
    rows = session.rows(cmd)
    data, weight = weighted_data(session, cmd, rows)
    wanted = {
        *options,
        *(["V"] if "v" in options else []),
        *(frequencies.TESTS[:-1] if "all" in options else ()),
    }
    tests = [test for test in frequencies.TESTS if test in wanted]
    kind = cmd.weight.kind if cmd.weight else None
    if tests and kind in ("aweight", "iweight"):
        raise ShareError(f"{tests[0]} is not valid with {kind}s", "Use svy: tabulate, or fweights.", tests[0])
    result = frequencies.frequencies(
        data,
        cmd.arguments,
        where=rows,
        weight=weight,
        analytic=kind == "aweight",
        missing="missing" in options,
        by_frequency="sort" in options,
        summarize=options.get("summarize"),
        tests=tests,
    )
    _store(session, cmd.arguments, result, options)
    if "generate" in options:
        _generate(session, cmd, options["generate"], rows, missing="missing" in options)
    display = {name: options[name] for name in _DISPLAY if name in options}
    return _displayed(result.shown(show=_frequency_columns(len(cmd.arguments), options)), **display)


def _frequency_columns(variables: int, options: dict[str, Any]) -> tuple[str, ...]:
    shares = [name for name in ("expected", "row", "column", "cell") if name in options]
    if shares and (variables == 1 or "summarize" in options):
        raise ShareError(f"{shares[0]} needs a plain table of two variables", "Leave it out.", shares[0])
    counts = [] if "nofreq" in options else ["estimate"]
    if "summarize" in options:
        columns = {"means": "mean", "standard": "sd", "freq": "estimate"}
        named = [option for option in columns if option in options] or list(columns)
        return tuple(columns[option] for option in named if f"no{option}" not in options) or ("estimate",)
    if stray := [name for name in ("means", "nomeans", "standard", "nostandard", "noobs") if name in options]:
        raise ShareError(f"{stray[0]} goes with summarize()", "Add summarize(VARIABLE).", stray[0])
    return (*counts, *(shares if variables == 2 else ["percent", "cumulative"])) or ("estimate",)


def _store(session: Session, names: list[str], result: Result, options: dict[str, Any]) -> None:
    """Stata's ``r()``, and the matrices asked for."""
    levels = [list(dict.fromkeys(result.levels.get(name, ()))) for name in names]
    stata = {"n": "N", "V": "CramersV"}
    session.returned = {stata.get(name, name): value for name, value in result.stats.items()}
    session.returned |= {name: float(len(keys)) for name, keys in zip("rc", levels, strict=False)}
    if not len(result):  # as in Stata, a table of no rows leaves the matrices as they were
        return
    if "matcell" in options:
        session.store_matrix(options["matcell"], np.reshape(result.values["estimate"], (len(levels[0]), -1)))
    for option, axis, shape in (("matrow", 0, (-1, 1)), ("matcol", 1, (1, -1))):
        if option in options:
            if axis == len(names) or session.data[names[axis]].is_string:
                raise ShareError(f"{option}() needs a numeric variable there", "Leave it out.", option)
            values = [key if isinstance(key, float) else np.nan for key in levels[axis]]
            session.store_matrix(options[option], np.reshape(values, shape))


def _generate(session: Session, cmd: Command, stem: str, rows: Bools, *, missing: bool) -> None:
    data, name = session.data, cmd.arguments[0]
    groups = Groups.of(data, [name], rows if missing else rows & ~data[name].missing)
    if len(cmd.arguments) > 1 or cmd.by or groups.size > _MOST_INDICATORS:
        cause = f"generate() takes one variable of at most {_MOST_INDICATORS:,} levels, without by"
        raise ShareError(cause, "Tabulate that variable alone.", "generate")
    indicators = {}
    for group, level in enumerate(groups.levels[name]):
        data.require_new(f"{stem}{group + 1}")
        values = groups.spread(np.arange(groups.size) == group)
        indicators[f"{stem}{group + 1}"] = Column(values, Meta(label=f"{name}=={data[name].describe(level)}"))
    session.data = data.assign(indicators)


def _with_deft(result: Result) -> Result:
    assert result.call is not None
    design = result.call.arguments["design"]
    if design.plan.stages[0].fpc or design.conventions.srs_replacement is False:
        raise ShareError(
            "here deft is not the root of deff", "Get it from `estat effects` after the table.", "deft"
        )
    totals = result.totals and replace(
        result.totals, values={**result.totals.values, "deft": np.sqrt(result.totals.values["deff"])}
    )
    return replace(result, values={**result.values, "deft": np.sqrt(result.values["deff"])}, totals=totals)


def _displayed(
    result: Result,
    *,
    nolabel: bool = False,
    nokey: bool = False,
    format: int | None = None,
    nomarginals: bool = False,
    vertical: bool = False,
    stubwidth: int = 0,
    cellwidth: int = 0,
    csepwidth: int = 2,
) -> Result:
    if not all(0 <= width <= 80 for width in (stubwidth, cellwidth, csepwidth)):
        raise ShareError("a width must be from 0 to 80", "Give a smaller number.", "width")
    result = replace(
        result, labels={} if nolabel else result.labels, totals=None if nomarginals else result.totals
    )
    if nolabel and result.totals:
        result = replace(result, totals=replace(result.totals, labels={}))
    decimals = result.layout.decimals if format is None else format
    return result.shown(
        decimals=decimals, least_widths=(stubwidth, cellwidth), gap=csepwidth, key=not nokey, stacked=vertical
    )
