"""`tabout`, Ian Watson's add-on for cross-tabulations in files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import chosen, stacking, weights_of
from sharestat.dsl.commands.describing.summaries import statistic_named
from sharestat.dsl.commands.output.requests import Options, Syntax, refuse, valued
from sharestat.dsl.commands.output.tables import common
from sharestat.dsl.commands.output.tables.dtable import design_of
from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.describe import summaries
from sharestat.engine.describe.frequencies import frequencies
from sharestat.engine.design.sample import select
from sharestat.engine.estimate.means import mean
from sharestat.engine.estimate.tables import tabulate
from sharestat.engine.report import builder, files
from sharestat.engine.report.builder import Cell, Style
from sharestat.engine.report.columns import TOTAL, Column, Row, Wording
from sharestat.engine.report.cross_table import Panels
from sharestat.engine.result.display.grid import Grid, test_figures
from sharestat.engine.result.display.markup import LatexFrame
from sharestat.engine.result.display.numbers import Figure
from sharestat.engine.result.result import Result, concatenate

_HEADINGS = {"freq": "No.", "cell": "%", "row": "Row %", "col": "Col. %", "cum": "Cum. %"}
_UNCERTAINTY = {"se": "SE", "ci": "CI", "lb": "Lower", "ub": "Upper"}
_ERRORS = {"se": "se", "ci_low": "ci_low", "ci_high": "ci_high", "lb": "ci_low", "ub": "ci_high"}
_STYLES: dict[str, files.Format] = {
    "tab": "tsv", "csv": "csv", "semi": "csv", "tex": "tex", "htm": "html", "xlsx": "xlsx", "xls": "tsv",
    "docx": "docx",
}  # fmt: skip
SYNTAX = Syntax(
    "varlist [if] [in] [weight] using filename",
    [
        valued(
            "Cells|CONtents", "list", "Of freq, cell, row, col and cum; under svy one, with se, ci, lb or ub."
        ),
        Option("ONEway", "A table of each variable alone."),
        Option("sum", "Summary statistics, as in cells(mean age sd age)."),
        Option("svy", "Estimate under the declared design."),
        Option("PERcent", "Under svy, percentages in place of proportions."),
        valued("Level", "#", "The confidence level."),
        valued("Format", "list", "The decimals of each cell; 0c adds commas, and 1p a percent sign."),
        valued("CLab", "words", "The heading of each cell, with _ for a space."),
        valued("LAYout", "col|row", "Whether the cells stand side by side, or below each other."),
        valued("NPos", "col|row|both", "Add the number of observations."),
        valued("NLab", "text", "Its heading."),
        valued("NWT", "varname", "A weight for it."),
        Option("pop", "Under svy, the population in its place."),
        valued("PTOTal", "all|single|none", "Which variables end with a total."),
        valued("stats", "chi2", "Add the test of independence."),
        Option("mi", "Take missing values as levels."),
        valued("h1|TItle", "text", "The title."),
        valued("fn", "text", "A note."),
        valued("style", "tab|csv|semi|tex|htm|xlsx|docx", "The format, if the file's name does not tell it."),
        Option("REPlace", "Overwrite an existing file."),
        Option("APPend", "Add to the end of an existing file."),
    ],
    "h2 h3 bt font body topf botf topstr botstr psymbol cl1 cl2 cltr1 cltr2 rotate show wide total lines "
    "cibnone cisep sebnone ci2col noffset nnoc twidth family fsize land paper ssf stlab stform stpos "
    "money dpcomma",
)


@command(
    "tabout",
    "Output",
    "Write one-way or two-way tables of several variables to a file, as the add-on does.",
    "tabout sex educ poorhealth using health.docx, svy percent cells(row ci) npos(col) replace",
    **SYNTAX.shape,
)
def tabout(session: Session, cmd: Command) -> None:
    """The last variable runs across. Without svy, only weights in brackets apply."""
    with SYNTAX.attempt(session, cmd):
        request = SYNTAX.request(session, cmd)
        options = request.options
        if not request.clauses.using or not request.arguments:
            raise ShareError("it needs variables and a file", "Write: tabout VARIABLES using FILE")
        names = [
            name for word in request.arguments.words() for name in VARLIST.parse(word).expand(session.data)
        ]
        one_way = "oneway" in options or len(names) == 1
        maker = _Maker(session, request.on(cmd), options, None if one_way else names.pop())
        grid = maker.grid(list(dict.fromkeys(names)))
        path = session.path(request.clauses.using.unquoted())
        semicolons = options.words("style") == ["semi"]
        dialect = files.Dialect(
            latex=LatexFrame("table" if grid.title else "tabular"), delimiter=";" if semicolons else ","
        )
        common.deliver(session, grid, path, _format(path, options), options, dialect)


def _format(path: Path, options: Options) -> files.Format:
    if (named := options.words("style")) and named[0] not in _STYLES:
        raise unknown("style", named[0], _STYLES)
    form = _STYLES[named[0]] if named else common.format_by_name(path)
    return "tsv" if form in (None, "txt") or form is None else form


class _Maker:
    def __init__(self, session: Session, cmd: Command, options: Options, across: str | None) -> None:
        self.session, self.cmd, self.options, self.across = session, cmd, options, across
        self.panels, self.sizes = Panels(across), Panels(across)
        self.tests: list[str] = []
        self.rows = chosen(session, cmd)
        self.words = options.words("cells") or ["freq"]
        if options.words("stats") not in ([], ["chi2"]):
            refuse(options.get("stats"), "a test other than chi2")
        if stacking(session) and "svy" not in options and "sum" not in options:
            raise ShareError("the data hold several imputations", "Add the option svy, which pools them.")

    def grid(self, names: Sequence[str]) -> Grid:
        options, data = self.options, self.session.data
        ending = next(iter(options.words("ptotal")), "all")
        headings: dict[str, str] = {}
        for name in names:
            if name == self.across:
                raise ShareError(f"{name} is both down and across", "Name it once.", name)
            total = ending == "all" or (ending == "single" and name == names[-1])
            add = (
                self._estimates if "svy" in options else self._summaries if "sum" in options else self._counts
            )
            headings = add(name, total)
            if "npos" in options:
                self.sizes.add(self._sizes(name), name, {"N": "estimate"})
        wording = Wording({name: data[name].meta for name in (*names, *filter(None, [self.across]))})
        columns, cells = list(self.panels.columns(wording)), self._cells(headings)
        if not columns:
            raise ShareError("no row has the variables", "Check the condition and the missing values.")
        stacked = options.words("layout")[:1] in (["row"], ["r"], ["rb"], ["rblock"])
        texts = [text.unquoted() for text in options.all("h1")]
        style = Style(
            cells=[[cell] for cell in cells] if stacked else [cells],
            groups=[[(wording.variable(self.across), len(columns))]] if self.across else (),
            headings=[[column.title for column in columns]],
            title=" ".join(text for text in texts if text != "nil"),
            legend=[*self.tests, *(text.unquoted() for text in options.all("fn"))],
        )
        grid = builder.build(columns, style)
        return self._with_sizes(grid, columns, style, names[-1]) if "npos" in options else grid

    def _variables(self, name: str) -> list[str]:
        return [name, *filter(None, [self.across])]

    def _frequencies(self, name: str, weight: np.ndarray | None, **options: Any) -> Result:
        data, column = self.session.data, None if weight is None else f"{HIDDEN}weight"
        data = data.assign({column: weight}) if column else data
        options.setdefault("where", self.rows)
        return frequencies(
            data, self._variables(name), weight=column, missing="mi" in self.options, **options
        )

    def _counts(self, name: str, total: bool) -> dict[str, str]:
        weights = weights_of(self.session, self.cmd, self.rows, "fweight aweight iweight")
        tests = ["chi2"] if "stats" in self.options and self.across else []
        if tests and weights and weights.kind != "fweight":
            raise ShareError("Pearson's test does not hold with these weights", "Use the option svy.")
        analytic = weights is not None and weights.kind == "aweight"
        result = self._frequencies(name, weights.values if weights else None, analytic=analytic, tests=tests)
        columns = {"freq": "estimate", "cell": "cell", "row": "row", "col": "column", "cum": "column"}
        columns = (
            columns
            if self.across
            else dict.fromkeys(_HEADINGS, "percent") | {"freq": "estimate", "cum": "cumulative"}
        )
        if lacking := [word for word in self.words if word not in columns]:
            raise unknown("kind of cell", lacking[0], columns)
        self._add(result, name, {word: columns[word] for word in self.words}, total)
        if self.across and "cum" in self.words:
            self.panels.accumulate(name, "cum")
        return {
            word: _HEADINGS[word] if self.across or word in ("freq", "cum") else "%" for word in self.words
        }

    def _summaries(self, name: str, total: bool) -> dict[str, str]:
        text, headings = self.options.get("cells"), {}
        words = text.words() if text else []
        if not words or len(words) % 2:
            raise ShareError(
                "with sum, cells() needs pairs of statistic and variable", "Write cells(mean age)."
            )
        weights = weights_of(self.session, self.cmd, self.rows, "aweight fweight iweight")
        for statistic, word in zip(words[::2], words[1::2], strict=True):
            variable = VARIABLE.resolve(VARIABLE.parse(word), self.session)
            result = summaries.table(
                self.session.data,
                self._variables(name),
                cells=[(statistic_named(statistic), variable)],
                where=self.rows,
                weight=weights,
                missing="mi" in self.options,
                imputation=next(iter(stacking(self.session)), None),
            )
            key = f"{statistic} {variable}"
            self._add(result, name, {key: "estimate"}, total)
            headings[key] = key[0].upper() + key[1:]
        return headings

    def _estimates(self, name: str, total: bool) -> dict[str, str]:
        options, design = self.options, design_of(self.session, self.cmd, self.options)
        level = options.number("level") or self.session.level
        main = [word for word in self.words if word not in _UNCERTAINTY]
        if "sum" in options and len(main) == 2 and main[0] == "mean" and "mi" not in options:
            variable = VARIABLE.resolve(VARIABLE.parse(self.cmd.text.standing_for(main[1])), self.session)
            design = design.where(design.data.complete(self._variables(name)))
            groupings = {tuple(self._variables(name)), (name,), tuple(self._variables(name)[1:]), ()}
            result = concatenate(
                [mean(design, variable, over=over, level=level) for over in sorted(groupings)]
            )
            heading = f"Mean {variable}"
        elif "sum" not in options and len(main) == 1 and main[0] in ("freq", "cell", "row", "col"):
            shares = {"freq": "count", "col": "column"}
            share = shares.get(main[0], main[0]) if self.across or main[0] == "freq" else "cell"
            percent, tests = "percent" in options and share != "count", ["pearson"] * ("stats" in options)
            result = tabulate(
                design,
                name,
                self.across,
                share=share,
                percent=percent,
                level=level,
                tests=tests,
                missing="mi" in options,
            )
            heading = _HEADINGS[main[0] if self.across or share == "count" else "cell"]
            heading = heading if percent else heading.replace("%", "prop.")
        else:
            raise ShareError(
                "under svy, cells() takes one statistic, with se, ci, lb or ub", "Write cells(row se)."
            )
        self._add(result, name, {"estimate": "estimate", **_ERRORS}, total)
        others = {word: _UNCERTAINTY[word] for word in self.words if word in _UNCERTAINTY}
        return {"estimate": heading} | others | ({"ci": f"{level:g}% CI"} if "ci" in others else {})

    def _add(self, result: Result, name: str, statistics: dict[str, str], total: bool) -> None:
        self.panels.add(result, name, statistics, total=total)
        if "p" in result.stats:
            label = self.session.data[name].meta.label or name
            self.tests.append(f"{label}: {test_figures(result)[0]}")

    def _sizes(self, name: str) -> Result:
        """The observations behind each cell: weighted only by nwt(), pop or frequencies."""
        session, weight, rows = self.session, None, self.rows
        if self.cmd.weight:
            own = weights_of(session, self.cmd, rows, "fweight aweight iweight")
            assert own is not None
            rows, weight = rows & own.usable, own.values if own.kind == "fweight" else None
        if "svy" in self.options:
            design = design_of(session, self.cmd, self.options)
            if design.plan.imputations:
                refuse(self.options.get("npos"), "npos() with several imputations")
            rows, weight = select(design, (), ()).rows, design.weights if "pop" in self.options else None
        if text := self.options.get("nwt"):
            weight = session.data.numeric(VARIABLE.resolve(VARIABLE.parse(text), session))
        return self._frequencies(name, weight, where=rows)

    def _cells(self, headings: dict[str, str]) -> list[Cell]:
        forms, labels = self.options.words("format") or ["1c"], self.options.words("clab")
        if "format" not in self.options and "svy" in self.options and "percent" not in self.options:
            forms = ["3c"]
        cells = []
        for number, (name, heading) in enumerate(headings.items()):
            form = (
                "0c"
                if name == "freq" and "format" not in self.options
                else forms[min(number, len(forms) - 1)]
            )
            brackets = {"se": ("(", ")"), "ci": ("[", "]")}.get(name, ("", ""))
            heading = labels[number].replace("_", " ").strip() if number < len(labels) else heading
            cells.append(Cell(name, _number_format(form), brackets, heading=heading))
        return cells

    def _with_sizes(self, grid: Grid, columns: Sequence[Column], style: Style, last: str) -> Grid:
        """With N as a last column, a last row, or both. The row is that of the last variable's table."""
        place = next(iter(self.options.words("npos")), "col")
        label = text.unquoted() if (text := self.options.get("nlab")) else "N"
        if place != "row":
            rows = {
                row: cells
                for row, cells in self.sizes.cells[TOTAL].items()
                if any(row in c.rows for c in columns)
            }
            own = [[Cell("N", builder.fixed(0))], *([Cell("")] for _ in style.cells[1:])]
            sizes = builder.build([replace(columns[-1], rows=rows)], Style(cells=own))
            firsts = iter(row[1] for row in sizes.rows)
            grid.rows = [[*row, next(firsts, "") if row[0] else ""] for row in grid.rows]
            grid.headings, grid.spans = [*grid.headings, label], [[*spans, ("", 1)] for spans in grid.spans]
        if place in ("row", "both"):
            whole, width = Row(((last, TOTAL),)), max(map(len, style.cells))
            counts = [
                float(column.rows[whole]["N"])
                for column in self.sizes.columns(Wording())
                if whole in column.rows
            ]
            if len(counts) == len(columns):
                line = [text for n in counts for text in (Figure(f"{n:,.0f}", n), *[""] * (width - 1))]
                grid.rules.add(len(grid.rows))
                grid.rows.append([label, *line, *[""] * (place == "both")])
            else:
                raise ShareError(
                    "the last variable lacks some columns, so there is no row of N", "Use npos(col)."
                )
        return grid


def _number_format(word: str) -> builder.Format:
    if not (match := re.fullmatch(r"(\d)([cpm]?)", word)):
        return common.number_format(word)
    shown = builder.fixed(int(match[1])) if match[2] in ("c", "m") else common.number_format(match[1])
    return (lambda value: f"{shown(value)}%") if match[2] == "p" else shown
