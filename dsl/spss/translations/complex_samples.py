"""The descriptive procedures of Complex Samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from sharestat.dsl.spss.calls import Call, Options, call, flags
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.plans import plan_file
from sharestat.dsl.spss.translations.summaries import layers
from sharestat.dsl.spss.words import Words, written
from sharestat.engine.base.errors import ShareError


@dataclass
class _Analysis:
    """The subcommands that CSDESCRIPTIVES and CSTABULATE share."""

    compiler: Compiler
    plan: str = ""
    subpopulations: list[Names] = field(default_factory=list)
    statistics: list[str] = field(default_factory=lambda: ["SE"])
    level: str = ""
    missing: list[str] = field(default_factory=list)

    def others(self, words: Words, own: str, statistics: str) -> Iterator[tuple[str, Words]]:
        """Read the shared subcommands, and give the others."""
        for part in words.parts():
            keyword = part.setting(f"PLAN JOINTPROB SUBPOP STATISTICS MISSING {own}")
            if keyword == "PLAN":
                self.plan = plan_file(part, self.compiler)
            elif keyword == "JOINTPROB":
                plan_file(part, self.compiler)  # the procedure says that it does without
            elif keyword == "SUBPOP":
                part.setting("TABLE")
                self.subpopulations = layers(part, "DISPLAY")
                if part.lead("DISPLAY"):
                    part.need("LAYERED SEPARATE")
            elif keyword == "STATISTICS":
                self._statistics(part, statistics)
            elif keyword != "MISSING":
                yield keyword, part
            while part and keyword == "MISSING":
                part.setting("SCOPE CLASSMISSING")
                self.missing.append(part.need("ANALYSIS TABLE LISTWISE EXCLUDE INCLUDE"))
        if not self.plan:
            raise words.expected("/PLAN FILE='name'")

    def _statistics(self, part: Words, others: str) -> None:
        self.statistics = []
        while part:
            self.statistics.append(part.need(f"SE CV CIN COUNT DEFF DEFFSQRT {others}"))
            if self.statistics[-1] == "CIN" and part.sees("("):
                self.level = written(level) if (level := part.bracketed().number()) != 95 else ""

    def variants(self) -> Iterator[Options]:
        """The options for the whole population, and then for the subpopulations."""
        deff = bool({"DEFF", "DEFFSQRT"} & set(self.statistics))
        for over in ([], self.subpopulations) if self.subpopulations else ([],):
            yield {"over": over, "deff": deff, "level": self.level}

    def block(self, body: list[Call], used: Names, categories: Names, added: list[str]) -> Iterator[Call]:
        listwise = sum(self.subpopulations, used) if "LISTWISE" in self.missing else None
        include = sum(self.subpopulations, categories)
        options: Options = {
            "listwise": listwise,
            "include": "INCLUDE" in self.missing and (include or True),
            "add": added + ["deffsqrt"] * ("DEFFSQRT" in self.statistics),
        }
        yield call("procedure", using=self.plan, body=body, **options)


def for_each(
    names: Names, macro: str, body: Callable[[str], list[Call]], *, singly: bool = False
) -> list[Call]:
    """Statements for each variable: written out, or in a loop if the list depends on the data or is long."""
    if names.plain is not None and (singly or len(names.plain) <= 3):
        return [line for name in names.plain for line in body(name)]
    return [call("foreach", [macro, "of varlist", names], body=body(f"`{macro}'"))]


_COMMANDS = {"MEAN": "mean", "SUM": "total"}


@translation("CSDESCRIPTIVES", "procedure")
def csdescriptives(words: Words, compiler: Compiler) -> Iterator[Call]:
    analysis, lists, tests = _Analysis(compiler), dict[str, Names](), dict[str, list[float]]()
    roles = {"SUMMARY": "VARIABLES", "RATIO": "NUMERATOR DENOMINATOR TTEST", "MEAN": "TTEST", "SUM": "TTEST"}
    for keyword, part in analysis.others(words, " ".join(roles), "POPSIZE"):
        values = tests.setdefault(keyword, [])
        while part:
            if (role := part.setting(roles[keyword])) != "TTEST":
                lists[role] = part.names(before_equals=False)
                continue
            values.append(part.number())
            while part.sees_value():
                values.append(part.number())
    commands = [(_COMMANDS[keyword], values) for keyword, values in tests.items() if keyword in _COMMANDS]
    summary, tops, bottoms = (lists.get(role, Names()) for role in ("VARIABLES", "NUMERATOR", "DENOMINATOR"))
    if bool(summary) != bool(commands) or bool(tops) != bool(bottoms) or not lists:
        remedy = "Give /SUMMARY VARIABLES= with /MEAN or /SUM, or /RATIO with NUMERATOR= and DENOMINATOR=."
        raise ShareError("CSDESCRIPTIVES lacks its variables or its statistic", remedy)

    def estimates(nulls: dict[tuple[str, str], str], *used: str) -> list[Call]:
        lines: list[Call] = []
        for options in analysis.variants():
            lines += [call(name, of, **options, null=null) for (name, of), null in nulls.items()]
            if "POPSIZE" in analysis.statistics and options["over"]:
                one = compiler.formula(("/", 1, ("==", ("nmiss", *used), 0)))
                lines.append(call("compute", [compiler.formula("population_size"), one, None]))
                lines.append(call("total", "population_size", over=options["over"], level=analysis.level))
        return lines

    def of_variable(name: str) -> list[Call]:
        return estimates({(own, name): _null(values, name, summary) for own, values in commands}, name)

    def of_ratio(top: str, bottom: str) -> list[Call]:
        null = _null(tests["RATIO"], *((top, tops) if len(bottoms.plain or ()) == 1 else (bottom, bottoms)))
        return estimates({("ratio", f"{top}/{bottom}"): null}, top, bottom)

    singly = any(len(values) > 1 for values in tests.values())
    if len(tests.get("RATIO", ())) > 1 and 1 not in (len(tops.plain or ()), len(bottoms.plain or ())):
        remedy = "Give one value for all ratios, or a command for each numerator."
        raise ShareError("several TTEST values need one numerator or one denominator", remedy, "TTEST")

    def of_numerator(top: str) -> list[Call]:
        return for_each(bottoms, "x", lambda bottom: of_ratio(top, bottom), singly=singly)

    body = for_each(summary, "y", of_variable, singly=singly)
    body += for_each(tops, "y", of_numerator, singly=singly)
    return analysis.block(body, summary + tops + bottoms, Names(), ["cv"] * ("CV" in analysis.statistics))


def _null(values: list[float], name: str, names: Names) -> str:
    """The value of TTEST for one of some variables, if there is any."""
    if len(values) < 2:
        return "".join(map(written, values))
    if names.plain is None or len(values) != len(set(names.plain)) or len(values) != len(names.plain):
        remedy = "List each variable once, without TO."
        raise ShareError("TTEST needs one value, or one for each variable", remedy, "TTEST")
    return written(values[names.plain.index(name)])


_CELLS = {"POPSIZE": "count", "ROWPCT": "row", "COLPCT": "column", "TABLEPCT": "cell"}
_SHOWN = {"SE": "se", "CIN": "ci", "CV": "cv", "COUNT": "obs"}
_RISKS = {"ODDSRATIO": "or", "RELRISK": "rr", "RISKDIFF": "rd"}
_ADDED = {
    "CUMULATIVE": "cumulative",
    "EXPECTED": "expected",
    "RESIDUAL": "residual",
    "ASRESIDUAL": "adjusted",
}


@translation("CSTABULATE", "procedure")
def cstabulate(words: Words, compiler: Compiler) -> Iterator[Call]:
    analysis, lists, cells, tests = _Analysis(compiler), list[Names](), ["POPSIZE"], list[str]()
    for keyword, part in analysis.others(words, "TABLES CELLS TEST", " ".join(_ADDED)):
        if keyword == "TABLES":
            lists = layers(part) if part.setting("VARIABLES") else []
        elif keyword == "CELLS":
            cells = part.keywords(" ".join(_CELLS)) or cells
        else:
            tests = part.keywords(f"INDEPENDENCE HOMOGENEITY {' '.join(_RISKS)}")
    if len(lists) not in (1, 2):
        raise ShareError(
            "CSTABULATE needs a one- or two-way table", "Write /TABLES VARIABLES=a BY b.", "TABLES"
        )
    if "HOMOGENEITY" in tests:
        compiler.omit("HOMOGENEITY")
    asked = [word for word in _ADDED if word in analysis.statistics]
    added = [word for word in asked if (word == "CUMULATIVE") == (len(lists) == 1)]
    added = added if len(lists) == 1 or "TABLEPCT" in cells else []
    if unfit := [word for word in asked if word not in added]:
        needs = "CUMULATIVE is for one-way tables, and the others for TABLEPCT in two-way tables"
        compiler.note(f"Not printed, as in SPSS: {', '.join(unfit)}. {needs}.")
    shares = list(dict.fromkeys(_CELLS[cell] if lists[1:] or cell == "POPSIZE" else "cell" for cell in cells))
    shown = [*shares, "percent" * (shares != ["count"]), *(_SHOWN.get(word) for word in analysis.statistics)]
    if lists[1:]:
        risks = [_RISKS[test] for test in tests if test in _RISKS]
        shown += ["pearson", "lr"] * ("INDEPENDENCE" in tests) + risks or ["notest"]

    def table(*names: str) -> list[Call]:
        return [call("tabulate", names, **flags(*shown), **options) for options in analysis.variants()]

    def of_row(row: str) -> list[Call]:
        return for_each(lists[1], "column", lambda column: table(row, column)) if lists[1:] else table(row)

    used = sum(lists, Names())
    return analysis.block(for_each(lists[0], "row", of_row), used, used, [_ADDED[word] for word in added])
