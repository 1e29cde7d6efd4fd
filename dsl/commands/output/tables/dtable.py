"""`dtable`: a paper's Table 1."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sharestat.dsl.commands.output.requests import Options, Request, Syntax, refuse, valued, with_options
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.commands.output.tables.etable import EXPORT, export
from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import SUBPOP, Subpopulation, design_for
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import unknown
from sharestat.engine.design.design import Design
from sharestat.engine.report import builder
from sharestat.engine.report.table_one import Described, Describer
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_STATISTICS = {
    "semean": "se", "q1": "p25", "q2": "median", "p50": "median", "q3": "p75", "iqi": "quartiles",
    "count": "n", "fvfrequency": "count", "fvrawfrequency": "n", "fvpercent": "percent",
    "fvproportion": "proportion",
    **{name: name for name in ("mean", "sd", "se", "ci", "median", "p25", "p75", "quartiles")},
    **{name: name for name in ("iqr", "min", "max", "n", "percent", "proportion")},
}  # fmt: skip
_OF_GROUPS = "TOTALs NOTOTALs TESTs NOTESTs TESTNOTEs NOTESTNOTEs"
_USUAL_TESTS = ("regress", "pearson", "svypearson", "none")


def _checked(request: Request) -> Request:
    if request.obstacle is None:
        for word in request.options.after_comma("by", _OF_GROUPS).others:
            refuse(word, f"{word} in by()")
    return request


SYNTAX = Syntax(
    "varlist [if] [in] [weight]",
    [
        valued("by", "varname[, tests nototals]", "A column for each group, and tests of their differences."),
        Option("svy", "Use the design of svyset. That of csplan applies without it."),
        valued("SUBpop", "[varname] [if]", "With a design, the domain."),
        valued(
            "CONTinuous",
            "[varlist][, statistics()]",
            "Of mean, sd, se, ci, median, quartiles, q1, q3, iqr, min, max and count; mean and sd by "
            "default.",
        ),
        valued(
            "FACTor",
            "[varlist][, statistics()]",
            "Of n, percent, proportion, se, ci and fvfrequency, the weighted count; n and percent by "
            "default.",
        ),
        valued("NFORmat", "%format [statistics]", "The format of some statistics, or of all but counts."),
        Option("NOSAMPLE", "Leave out the number of observations."),
        Option("LISTwise", "Use only the rows that have all the variables."),
        Option("NODESign", "Leave the design out of the notes."),
        valued("TItle", "text", "The title."),
        valued("NOTEs", "text", "A note."),
        EXPORT,
    ],
    "sample sformat column varlabel novarlabel fvlabel nofvlabel titlestyles notestyles name replace style "
    "halign nolistwise",
    check=_checked,
)


@command(
    "dtable",
    "Output",
    "A Table 1: means and percentages under the design, overall and by group.",
    "dtable age i.educ i.poorhealth, by(sex, tests) title(Table 1) export(table1.docx, replace)",
    **SYNTAX.shape,
)
def dtable(session: Session, cmd: Command) -> None:
    """Write i.educ for a factor, and 1.smoker for one of its levels. A factor shows the unweighted n and the
    weighted percentage; as in Stata, under svy or with weights in brackets it shows the weighted count.
    The tests are the design's Wald test and Rao and Scott's, or with no design F and Pearson's."""
    request: Request = cmd.arguments or SYNTAX.parse(cmd.text[len(cmd.text) :])
    if request.obstacle:
        raise request.obstacle.unsupported()
    options = SYNTAX.request(session, cmd).options
    design = design_of(session, request.on(cmd), options)
    weighted_counts = "svy" in options or request.clauses.weight is not None
    variables = _variables(session, request, ("count", "percent") if weighted_counts else ("n", "percent"))
    if "listwise" in options:
        design = design.where(design.data.complete([variable.name for variable in variables]))
    by = options.get("by")
    by_name = VARIABLE.resolve(VARIABLE.parse(by.split(",", 1)[0]), session) if by else None
    of_groups = options.after_comma("by", _OF_GROUPS)
    describer = Describer(
        design,
        by_name,
        session.level,
        _formats(options),
        design.conventions.survey and "nodesign" not in options,
    )
    grid = describer.table(
        variables,
        tests="tests" in of_groups,
        totals="nototals" not in of_groups,
        title=title.unquoted() if (title := options.get("title")) else "",
        notes=[text.unquoted() for text in options.all("notes")],
        sample=None if "nosample" in options else "count" if weighted_counts else "n",
    ).grid
    emit_as(session, describer.results, grid)
    export(session, grid, options.get("export"))


def design_of(session: Session, cmd: Command, options: Options) -> Design:
    """The design of a table that takes the options svy and subpop()."""
    given = {}
    if (text := options.get("subpop")) and SUBPOP.kind:
        given = {SUBPOP: SUBPOP.kind.resolve(SUBPOP.kind.parse(text), session)}
    if cmd.weight and cmd.weight.kind == "weight":
        cmd = replace(cmd, weight=replace(cmd.weight, kind="fweight"))
    return design_for(session, replace(cmd, svy=Subpopulation() if "svy" in options else None, options=given))


def emit_as(session: Session, results: Sequence[Result], grid: Grid) -> None:
    """Report the estimates behind a table, for JSON and for R, and show only the table."""
    first, *others = results
    session.emit(first.shown(grid=grid))
    hidden = [result.shown(grid=Grid([], 0)) for result in others]
    session.entry.results += hidden if session.keep_inputs else [result.detached() for result in hidden]


def _variables(session: Session, request: Request, of_factors: Sequence[str]) -> list[Described]:
    """Those of the command, and then those of its options, where one with no variables sets the default."""
    found = {own.name: own for own in _listed(session, request.arguments, None)}
    usual: dict[bool, Options] = {False: Options(), True: Options()}
    chosen: dict[str, Options] = {}
    for option, factor in (("continuous", False), ("factor", True)):
        for text in request.options.all(option):
            names, own = with_options(text, "STATistics test")
            for word in own.others + [test for test in own.all("test") if test.value not in _USUAL_TESTS]:
                refuse(word, f"{word} in {option}()")
            usual[factor] = usual[factor] if names else own
            for variable in _listed(session, names, factor):
                found[variable.name], chosen[variable.name] = variable, own
    described = []
    for name, variable in found.items():
        own = Options(usual[variable.factor].given | chosen.get(name, Options()).given)
        statistics = _statistics(own.words("statistics")) or (
            of_factors if variable.factor else ("mean", "sd")
        )
        described.append(replace(variable, statistics=statistics, tested=own.words("test") != ["none"]))
    return described


def _listed(session: Session, text: Text, factor: bool | None) -> list[Described]:
    found = []
    for match in re.finditer(r"(?:(i|c|i?\d+)\.)?(?:\(([^()]*)\)|(\S+))", text.value):
        prefix, names = match[1] or "", text[slice(*match.span(2 if match[2] else 3))]
        if "#" in names.value:
            refuse(names, "an interaction in dtable")
        only = [float(prefix.lstrip("i"))] if prefix[-1:].isdigit() else []
        for name in VARLIST.parse(names).expand(session.data):
            own = factor if factor is not None else prefix not in ("", "c") or session.data[name].is_string
            found.append(Described(name, own, (), only=only))
    return found


def _statistics(words: Sequence[str]) -> list[str]:
    names = []
    for word in words:
        fitting = [
            name for name in _STATISTICS if name.startswith("fv") and len(word) > 4 and name.startswith(word)
        ]
        if word not in _STATISTICS and len(fitting) != 1:
            raise unknown("statistic", word, _STATISTICS)
        names.append(_STATISTICS.get(word) or _STATISTICS[fitting[0]])
    return names


def _formats(options: Options) -> dict[str, builder.Format]:
    formats: dict[str, builder.Format] = {}
    for text in options.all("nformat"):
        form, *names = [word.unquoted() for word in text.split(",", 1)[0].words()] or [""]
        named = _statistics(names) or set(_STATISTICS.values()) - {"n", "count"}
        formats |= dict.fromkeys(named, common.number_format(form))
    return formats
