"""Correlations and EXAMINE."""

from collections.abc import Iterator

from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.subcommands import is_listwise, omit_others, said
from sharestat.dsl.spss.words import Words


def _correlations(words: Words, compiler: Compiler, shown: str) -> tuple[list[Names], bool, list[Call]]:
    """The lists of variables, whether cases are deleted listwise, and any table of statistics."""
    lists, listwise, described = list[Names](), False, False
    for part in words.parts():
        if part.lead("PRINT"):
            asked = part.keywords(f"TWOTAIL ONETAIL SIG NOSIG FULL LOWER LNODIAG {shown}")
            if "ONETAIL" in asked:
                compiler.note("The p values are two-tailed. A one-tailed one is half of that.")
            omit_others(compiler, ["Kendall's tau-b"] * ("BOTH" in asked))
        elif part.lead("MISSING"):
            listwise = is_listwise(part)
        elif part.lead("STATISTICS"):
            asked = part.keywords("DESCRIPTIVES XPROD ALL")
            described = asked != ["XPROD"]
            omit_others(compiler, asked, ["DESCRIPTIVES"])
        elif part.peek().upper == "CI" and lists:
            compiler.omit("/CI")
            part.skip()
        else:
            part.lead("VARIABLES")
            lists.append(part.names() + (part.names() if part.take("WITH") else Names()))
    if not lists:
        raise words.expected("the variables")
    tables = [
        call("descriptives", names, statistics=["mean", "sd", "n"], listwise=listwise) for names in lists
    ]
    return lists, listwise, tables if described else []


@translation("CORRELATIONS", "procedure")
def correlations(words: Words, compiler: Compiler) -> Iterator[Call]:
    lists, listwise, tables = _correlations(words, compiler, "")
    body = [call("pwcorr", names, obs=True, sig=True, listwise=listwise) for names in lists]
    yield call("procedure", body=body + tables)


@translation("NONPAR CORR", "procedure")
def nonpar_corr(words: Words, compiler: Compiler) -> Iterator[Call]:
    lists, listwise, _ = _correlations(words, compiler, "SPEARMAN BOTH")
    yield call(
        "procedure", body=[call("spearman", names, stats="rho obs p", pw=not listwise) for names in lists]
    )


@translation("EXAMINE", "procedure")
def examine(words: Words, compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    words.lead("VARIABLES")
    names, factors = words.names(), list[Names]()
    if words.take("BY"):
        while words.sees_name():
            factors.append(Names.of(words.name()))
            while words.take("BY"):
                factors[-1] += Names.of(words.name())
    total, listwise, include, percents, options = True, True, False, list[float](), Options()
    for part in words.parts():
        keyword = part.setting(
            "PLOT COMPARE STATISTICS CINTERVAL MISSING NOTOTAL TOTAL PERCENTILES ID MESTIMATORS"
        )
        if keyword == "MISSING":
            rules = part.keywords("LISTWISE PAIRWISE EXCLUDE INCLUDE NOREPORT")
            listwise, include = "PAIRWISE" not in rules, "INCLUDE" in rules
        elif keyword == "CINTERVAL":
            options["level"] = part.number()
        elif keyword == "PERCENTILES":
            inside, percents = part.bracketed() if part.sees("(") else part.part([]), []
            while inside:
                percents.append(inside.number())
            part.take("=")
            percents = (
                [] if "NONE" in part.keywords("HAVERAGE NONE") else percents or [5, 10, 25, 50, 75, 90, 95]
            )
        elif keyword in ("TOTAL", "NOTOTAL"):
            total = keyword == "TOTAL"
        elif keyword in ("PLOT", "STATISTICS", "MESTIMATORS"):
            asked = said(part) or [keyword]
            options |= {"normality": True} if keyword == "PLOT" and {"NPPLOT", "ALL"} & set(asked) else {}
            omit_others(
                compiler,
                ["the plots"] if keyword == "PLOT" and asked != ["NONE"] else asked,
                ["DESCRIPTIVES", "STATISTICS"],
            )
        else:
            part.skip()
    body = []
    for by in [Names()] * (total or not factors) + factors:
        body.append(call("examine", names, by=by, **options))
        if percents:
            layers = [Names((item,)) for item in by.items]
            body.append(call("descriptives", names, statistics=["n"], percentiles=percents, by=layers))
    used = sum(factors, names)
    yield call("procedure", body=body, listwise=listwise and used, include=include and used)
