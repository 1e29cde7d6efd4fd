"""Regression models that take the cases as a simple random sample."""

import re
from collections.abc import Iterator

from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.formulas import Formula
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.models import Model, saving
from sharestat.dsl.spss.words import Words, written
from sharestat.engine.base.errors import ShareError
from sharestat.engine.postestimation.case_figures import FIGURES

_SAVED = {"PRED": ("predicted", "PRE_"), "RESID": ("residual", "RES_"), "ZRESID": ("zresidual", "ZRE_")}
_FIGURES = {name.upper(): (name, f"{name[:3].upper()}_") for name in FIGURES}
_RELATIONS = {"EQ": "==", "=": "==", "NE": "!=", "LT": "<", "LE": "<=", "GT": ">", "GE": ">="}


def _selection(part: Words, compiler: Compiler) -> Call:
    name, relation = part.name(), _RELATIONS[part.need(" ".join(_RELATIONS))]
    value = Formula("constant", part.value(), part.text)
    return call("select if", compiler.formula((relation, name, value)))


def _level(part: Words, keyword: str) -> str:
    """The number after a keyword such as CI(90), among others that do not matter."""
    said = [word.upper for word in part.words]
    part.skip()
    at = said.index(keyword) if keyword in said else len(said)
    return said[at + 2] if said[at + 1 : at + 2] == ["("] and said[at + 2 :] and said[at + 2] != "95" else ""


@translation("REGRESSION", "procedure")
def regression(words: Words, compiler: Compiler) -> Iterator[Call]:
    """Each /METHOD=ENTER gives a model, and all use the same cases."""
    lists, steps, body = dict[str, Names](), list[Names](), list[Call]()
    options, save, weight = Options(), dict[str, str](), list[str]()
    for part in words.parts():
        keyword = part.setting(
            "VARIABLES DEPENDENT METHOD ENTER MISSING STATISTICS CRITERIA ORIGIN NOORIGIN SELECT "
            "DESCRIPTIVES RESIDUALS SCATTERPLOT PARTIALPLOT CASEWISE SAVE REGWGT"
        )
        if keyword in ("VARIABLES", "DEPENDENT"):
            lists[keyword] = part.names()
        elif keyword in ("METHOD", "ENTER"):
            _ = keyword == "METHOD" and part.need("ENTER")
            steps.append(part.names() if part else lists.get("VARIABLES", Names()))
        elif keyword == "MISSING":
            part.need("LISTWISE")
        elif keyword == "SAVE":
            save = saving(part, _SAVED | _FIGURES)
        elif keyword == "REGWGT":
            weight = [f"[aweight={part.name()}]"]
        elif keyword == "SELECT":
            body.append(_selection(part, compiler))
        elif keyword in ("STATISTICS", "CRITERIA"):
            options["level"] = _level(part, "CI" if keyword == "STATISTICS" else "CIN") or options.get(
                "level"
            )
        elif keyword.endswith("ORIGIN"):
            options["noconstant"] = keyword == "ORIGIN"
        else:
            compiler.omit(f"/{keyword}")
            part.skip()
    if not (outcomes := lists.get("DEPENDENT", Names()).plain) or not steps:
        raise ShareError("REGRESSION needs an outcome and predictors", "Give /DEPENDENT y /METHOD=ENTER x.")
    if weight and save.keys() - {"predicted", "residual"}:
        raise ShareError("only PRED and RESID can be saved with /REGWGT", "Save those.", "SAVE")
    for outcome in outcomes:
        for size in range(len(steps)):
            terms = Names(tuple(i for i in sum(steps[: size + 1], Names()).items if i != (outcome,)))
            body.append(call("regress", [outcome, terms, *weight], **options))
    several = len(steps) > 1 or len(outcomes) > 1 or "VARIABLES" in lists
    listwise = several and sum([*lists.values(), *steps], Names())
    yield call("procedure", body=body, listwise=listwise, save=save)


def _effects(part: Words) -> list[list[str]]:
    effects = []
    while part:
        effects.append([part.name()])
        while part.take("* BY"):
            effects[-1].append(part.name())
    return effects


@translation("LOGISTIC REGRESSION|LOGISTIC", "procedure")
def logistic_regression(words: Words, compiler: Compiler) -> Iterator[Call]:
    words.take("/")
    words.lead("VARIABLES")
    outcome, listed = words.name(), _effects(words.until("/")) if words.take("WITH") else []
    steps, bases, body = list[list[list[str]]](), dict[str, str](), list[Call]()
    options, save = Options(baseoutcome="first"), dict[str, str]()
    for part in words.parts():
        keyword = part.setting(
            "METHOD CATEGORICAL CONTRAST PRINT CRITERIA SELECT ORIGIN NOORIGIN CLASSPLOT CASEWISE SAVE"
        )
        if keyword == "METHOD":
            steps.append((_effects(part) if part.need("ENTER") else []) or listed)
        elif keyword == "SAVE":
            save = saving(part, _SAVED | {"PGROUP": ("category", "PGR_")})
        elif keyword == "CATEGORICAL":
            bases = {effect[0].lower(): "last" for effect in _effects(part)} | bases
        elif keyword == "CONTRAST":
            name = part.bracketed().name()
            part.take("=")
            part.need("INDICATOR")
            bases[name.lower()] = f"#{part.bracketed().whole(1)}" if part.sees("(") else "last"
        elif keyword == "SELECT":
            body.append(_selection(part, compiler))
        elif keyword.endswith("ORIGIN"):
            options["noconstant"] = keyword == "ORIGIN"
        else:
            if keyword.startswith(("CLASS", "CASE")) or any(word.upper == "GOODFIT" for word in part.words):
                compiler.omit("GOODFIT" if keyword == "PRINT" else f"/{keyword}")
            options["level"] = _level(part, "CI") or options.get("level")
    if "category" in save and re.search(r"(?i)CUT\s*\((?!\s*0?\.50*\s*\))", words.text.value):
        raise ShareError("PGROUP is for CUT(.5) only", "Save PRED, and COMPUTE the group.", "CUT")
    steps, terms = steps or [listed], list[str]()
    for effects in steps:
        for effect in effects:
            terms.append(
                "#".join(f"ib({bases[n.lower()]}).{n}" if n.lower() in bases else f"c.{n}" for n in effect)
            )
        body.append(call("mlogit", [outcome, *terms], **options))
        body.append(call("mlogit", rrr=True, level=options.get("level")))
    used = list(dict.fromkeys(name for effects in (listed, *steps) for effect in effects for name in effect))
    yield call("procedure", body=body, listwise=bool(listed or steps[1:]) and Names.of(*used), save=save)


@translation("NOMREG", "procedure")
def nomreg(words: Words, compiler: Compiler) -> Iterator[Call]:
    model, base, level = Model(compiler, "mlogit", words.name()), "last", ""
    inside = words.bracketed() if words.sees("(") else words.part([])
    while inside:
        if inside.setting("BASE ORDER") == "ORDER":
            inside.need("ASCENDING")
        else:
            base = (inside.take("FIRST LAST") or "").lower() or written(inside.value())
    model.read_variables(words)
    for part in words.parts():
        keyword = part.setting("MODEL CRITERIA STEPWISE INTERCEPT PRINT MISSING")
        if keyword == "MODEL" and part:
            model.read_model(part)
        elif keyword in ("INTERCEPT", "MISSING"):
            part.need("INCLUDE" if keyword == "INTERCEPT" else "EXCLUDE")
        elif keyword == "CRITERIA":
            level = _level(part, "CIN")
        else:  # /STEPWISE only has the criteria of a selection that /MODEL would ask for
            part.skip()
    compiler.omit("the likelihood-ratio test of each effect, and the measures of fit other than McFadden's")
    fit = call("mlogit", [model.outcome, *model.terms({})], baseoutcome=base, level=level)
    used = Names.of(model.outcome) + model.factors + model.covariates
    yield call("procedure", body=[fit, call("mlogit", rrr=True, level=level)], listwise=used)
