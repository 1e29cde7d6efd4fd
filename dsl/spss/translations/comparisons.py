"""Comparing means and ranks in a simple random sample."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, product
from math import nan

from sharestat.dsl.spss.calls import Call, Options, call, flags
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.clauses import Recoding
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.complex_samples import for_each
from sharestat.dsl.spss.translations.models import Model
from sharestat.dsl.spss.translations.subcommands import is_listwise, omit_others, said
from sharestat.dsl.spss.words import Value, Values, Words, written
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.oneway import COMPARISONS


def _only(name: str, *ranges: tuple[Value, Value]) -> Call:
    """The step after which a variable is missing outside some ranges."""
    others: Value = "" if isinstance(ranges[0][0], str) else nan
    rules = [(Values(ranges), None), (Values(keywords=("else",)), others)]
    return call("remap", Recoding(Names.of(name), list(rules), Names()))


def _two_groups(part: Words, compiler: Compiler) -> tuple[str, list[Call], bool]:
    """The variable, the steps that leave it two values, and whether the higher one comes first."""
    name, values = part.name(), list[Value]()
    inside = part.bracketed() if part else part
    while inside:
        values.append(inside.value())
    first, *second = values or (1.0, 2.0)
    if len(second) == 1 and type(first) is type(second[0]):
        return name, [_only(name, (first, first), (second[0], second[0]))], bool(first > second[0])  # type: ignore[operator]
    if second or isinstance(first, str):
        raise ShareError("GROUPS takes two values, or one number to cut at", "Write GROUPS=sex(1 2).", name)
    group, cut = f"{name}_group", written(first)
    above = [compiler.formula(group), compiler.formula((">=", name, first)), None]
    labels = Names.of(group), False, {0.0: f"< {cut}", 1.0: f">= {cut}"}
    return group, [call("compute", above), call("variables values", labels)], True


def _pairs(part: Words) -> list[tuple[str, str]]:
    """``a b c``, ``a b WITH c d`` or ``a b WITH c d (PAIRED)``."""
    first = part.names().plain
    second = part.names().plain if part.take("WITH") else []
    if first is None or second is None:
        raise ShareError("pairs need their variables singly", "List them without TO.")
    if not (part.sees("(") and part.bracketed().need("PAIRED")):
        return list(product(first, second) if second else combinations(first, 2))
    if len(first) != len(second):
        raise ShareError(
            "PAIRED needs as many variables after WITH as before", "Give each its partner.", "PAIRED"
        )
    return list(zip(first, second, strict=True))


@translation("T-TEST", "procedure")
def t_test(words: Words, compiler: Compiler) -> Iterator[Call]:
    group, steps, reverse, against = "", list[Call](), False, list[object]()
    names, pairs, level, listwise = Names(), list[tuple[str, str]](), "", False
    for part in words.parts():
        keyword = part.setting("GROUPS TESTVAL VARIABLES PAIRS MISSING CRITERIA ES")
        if keyword == "GROUPS":
            group, steps, reverse = _two_groups(part, compiler)
        elif keyword == "TESTVAL":
            against = ["==", part.number()]
        elif keyword == "VARIABLES":
            names = part.names()
        elif keyword == "PAIRS":
            pairs += _pairs(part)
        elif keyword == "MISSING":
            listwise = is_listwise(part)
        elif keyword == "CRITERIA":
            level = part.need("CI") and f"{100 * part.bracketed().number():.10g}"
        else:
            omit_others(compiler, ["effect sizes"] * all(word.upper != "FALSE" for word in part.words))
            part.skip()
    if not pairs and not (names and (against or group)):
        raise ShareError(
            "T-TEST lacks what to compare", "Give PAIRS=, or /VARIABLES= with GROUPS= or TESTVAL=."
        )

    def tests(y: str) -> list[Call]:
        if not group:
            return [call("ttest", [y, *against], level=level)]
        both = [
            call("ttest", y, by=group, reverse=reverse, unequal=own, level=level) for own in (False, True)
        ]
        return [*both, call("robvar", y, by=group)]

    body = steps + for_each(names, "y", tests) + [call("ttest", [a, "==", b], level=level) for a, b in pairs]
    used = names + Names.of(*(name for pair in pairs for name in pair))
    yield call("procedure", body=body, listwise=listwise and used)


def _post_hoc(asked: Sequence[str], compiler: Compiler) -> Options:
    known = [method.upper() for method in COMPARISONS]
    omit_others(compiler, asked, [*known, "ALPHA"])
    return flags(*(word.lower() for word in asked if word in known))


@translation("ONEWAY", "procedure")
def oneway(words: Words, compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    words.lead("VARIABLES")
    names, _, group = words.names(), words.need("BY"), words.name()
    options, statistics, listwise = Options(), list[str](), False
    for part in words.parts():
        keyword = part.setting("STATISTICS MISSING POSTHOC CRITERIA CONTRAST POLYNOMIAL PLOT ES")
        if keyword == "STATISTICS":
            statistics = part.keywords("DESCRIPTIVES HOMOGENEITY WELCH BROWNFORSYTHE EFFECTS ALL NONE")
            omit_others(compiler, statistics, ("DESCRIPTIVES", "HOMOGENEITY", "WELCH", "ALL"))
        elif keyword == "MISSING":
            listwise = is_listwise(part)
        elif keyword == "POSTHOC":
            options |= _post_hoc(said(part.until("ALPHA")), compiler)
            if part.take("ALPHA"):
                options["level"] = f"{100 - 100 * part.bracketed().number():.10g}"
        elif keyword == "CRITERIA":
            options.setdefault("level", part.need("CILEVEL") and f"{100 * part.bracketed().number():.10g}")
        else:
            compiler.omit(f"/{keyword}")
            part.skip()
    options["welch"] = bool({"WELCH", "ALL"} & set(statistics))

    def tests(y: str) -> list[Call]:
        levene = [call("robvar", y, by=group)] if {"HOMOGENEITY", "ALL"} & set(statistics) else []
        return [call("oneway", [y, group], **options), *levene]

    yield call("procedure", body=for_each(names, "y", tests), listwise=listwise and names)


def _marginal_means(part: Words, model: Model) -> Call:
    part.setting("TABLES")
    inside = part.bracketed()
    cells = None if inside.peek().upper == "OVERALL" else "#".join(model.effect(inside))
    if part.take("WITH") and any(word.kind == "NUMBER" for word in part.bracketed().words):
        raise ShareError("covariates can be held only at their means", "Write WITH(x=MEAN).", "WITH")
    omit_others(model.compiler, [word for word in said(part) if word == "COMPARE"])
    return call("margins", cells, asbalanced=True, atmeans=True)


@translation("UNIANOVA|GLM", "procedure")
def unianova(words: Words, compiler: Compiler) -> Iterator[Call]:
    model, sequential, printed, later = Model(compiler, "regress"), False, list[str](), list[Call]()
    model.heading(heading := words.until("/"))
    if heading:
        raise heading.error("only one outcome is supported", "Give each its own UNIANOVA.").unsupported()
    factors, covariates = model.factors.plain, model.covariates.plain
    if factors is None or covariates is None or not factors + covariates or len(factors) > 10:
        raise ShareError(
            "UNIANOVA needs its factors and covariates singly", "List up to 10 factors, without TO."
        )
    single = len(factors) == 1 and not covariates
    for part in words.parts():
        keyword = part.setting("DESIGN METHOD INTERCEPT EMMEANS POSTHOC PRINT CRITERIA PLOT CONTRAST")
        if keyword == "DESIGN":
            model.read_model(part)
        elif keyword == "METHOD":
            part.need("SSTYPE")
            sequential = part.bracketed().need("1 3") == "1"
        elif keyword == "INTERCEPT":
            part.need("INCLUDE")
        elif keyword == "EMMEANS":
            model.after.append(_marginal_means(part, model))
        elif keyword == "POSTHOC" and single:
            part.name()
            later.append(
                call("oneway", [model.outcome, *factors], **_post_hoc(said(part.bracketed()), compiler))
            )
        elif keyword == "PRINT":
            printed = said(part)
            omit_others(compiler, printed, ["DESCRIPTIVE", "PARAMETER", *["HOMOGENEITY"] * single])
        elif keyword == "CRITERIA":
            model.options["level"] = part.need("ALPHA") and f"{100 - 100 * part.bracketed().number():.10g}"
        else:
            compiler.omit(f"/{keyword}")
            part.skip()
    crossings = (list(own) for size in range(len(factors)) for own in combinations(factors, size + 1))
    effects, level = (
        model.effects or [*([name] for name in covariates), *crossings],
        model.options.get("level"),
    )
    body = [
        call("anova", [model.outcome, *(model.term(effect, "") for effect in effects)], sequential=sequential)
    ]
    if "DESCRIPTIVE" in printed:
        by = [Names.of(name) for name in factors]
        body.append(call("descriptives", Names.of(model.outcome), by=by, statistics=["mean", "sd", "n"]))
    if "HOMOGENEITY" in printed and single:
        body.append(call("robvar", model.outcome, by=factors[0]))
    if model.after or "PARAMETER" in printed:
        body.append(call("regress", [model.outcome, *map(model.term, effects)], level=level))
    body += [call(one.name, one.arguments, **one.options, level=level) for one in (*model.after, *later)]
    yield call("procedure", body=body, listwise=Names.of(model.outcome, *factors, *covariates))


@translation("NPAR TESTS", "procedure")
def npar_tests(words: Words, _compiler: Compiler) -> Iterator[Call]:
    """Each test is a procedure of its own, as it chooses its own groups."""
    tests, used, listwise, statistics = list[list[Call]](), Names(), False, list[str]()
    for part in words.parts():
        if part.peek(1).upper == "-":  # the grammar reads M-W as three words
            if (keyword := "".join(part.next().upper for _ in range(3))) not in ("M-W", "K-W"):
                remedy = "Here sharestat takes M-W, K-W and WILCOXON."
                raise part.words[0].text.error(f"{keyword} is not supported", remedy).unsupported()
            part.take("=")
        else:
            keyword = part.setting("WILCOXON MANN KRUSKAL STATISTICS MISSING")
            keyword = {"MANN": "M-W", "KRUSKAL": "K-W"}.get(keyword, keyword)
            if part.take("-") and part.next():
                part.take("=")
        if keyword == "MISSING":
            listwise = is_listwise(part)
        elif keyword == "STATISTICS":
            statistics = part.keywords("DESCRIPTIVES QUARTILES ALL") or ["DESCRIPTIVES"]
        elif keyword == "WILCOXON":
            pairs = _pairs(part)
            tests.append([call("signrank", [b, "==", a], zeros="dropped") for a, b in pairs])
            used += Names.of(*(name for pair in pairs for name in pair))
        else:
            names, _, group, inside = part.names(), part.need("BY"), part.name(), part.bracketed()
            low, high = sorted((inside.number(), inside.number()))
            command = "ranksum" if keyword == "M-W" else "kwallis"
            chosen = _only(group, *([(low, low), (high, high)] if keyword == "M-W" else [(low, high)]))
            tests.append([chosen, *for_each(names, "y", partial(_by_group, command, group))])
            used += names + Names.of(group)
    if not tests:
        raise words.expected("a test, such as /M-W=y BY g(1 2)")
    if statistics:
        quartiles = [25.0, 50.0, 75.0] if statistics != ["DESCRIPTIVES"] else []
        tests.insert(0, [call("descriptives", used, percentiles=quartiles)])
    yield from (call("procedure", body=body, listwise=listwise and used) for body in tests)


def _by_group(command: str, group: str, y: str) -> list[Call]:
    return [call(command, y, by=group)]
