"""Cox regression with a plan. As in SPSS, ties are Efron's and a factor's last category is its reference."""

from __future__ import annotations

from collections.abc import Iterator

from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.models import Model
from sharestat.dsl.spss.words import Words, written


def _read_variables(part: Words, declared: Options, model: Model) -> None:
    while part:
        keyword, name = part.setting("STATUS ID BASELINESTRATA"), part.name()
        if keyword == "STATUS":
            inside, codes = part.bracketed(), []
            while inside:
                codes.append(written(inside.number()))
                inside.take(",")
            declared["failure"] = f"{name}=={' '.join(codes)}"
            model.block["listwise"] = model.block["listwise"] + Names.of(name)
        elif keyword == "ID":
            declared["id"], declared["exit"] = name, "time ."
        else:
            model.options["strata"] = name


def _read_criteria(part: Words, model: Model) -> None:
    while part:
        model.read_criteria(part.until("TIES"))
        if part:
            model.options["efron"] = part.setting("TIES") and part.need("EFRON BRESLOW") == "EFRON"


@translation("CSCOXREG", "procedure")
def cscoxreg(words: Words, compiler: Compiler) -> Iterator[Call]:
    model, heading = Model(compiler, "stcox", options={"efron": True}), words.until("/")
    time, declared = heading.name(), Options()
    if heading and not heading.sees("BY WITH"):
        declared["enter"], time = f"time {time}", heading.name()
    model.block["listwise"] = Names.of(time)
    model.read_variables(heading)
    heading.end()
    readers = {
        "VARIABLES": lambda part: _read_variables(part, declared, model),
        "CRITERIA": lambda part: _read_criteria(part, model),
        "PLAN": model.read_plan,
        "JOINTPROB": model.read_jointprob,
        "MODEL": model.read_model,
        "STATISTICS": model.read_statistics,
        "TEST": model.read_test,
        "DOMAIN": model.read_domain,
        "PRINT": model.read_print,
        "MISSING": lambda part: part.setting("CLASSMISSING") and part.need("EXCLUDE"),
        "SURVIVALMETHOD": Words.skip,  # it bears only on baseline curves, which are not given
    }
    for part in words.parts():
        readers[part.setting(" ".join(readers))](part)
    if not model.plan or "failure" not in declared:
        raise words.expected("/VARIABLES STATUS=name(value)" if model.plan else "/PLAN FILE='name'")
    if declared.keys() >= {"id", "enter"}:
        raise words.error("a start time together with ID is not supported", "Use stset in a .share script.")
    terms = model.terms({})
    body = [call("stset", time, **declared), call("stcox", terms, nohr=True, **model.options)]
    if "EXP" in model.statistics:
        body.append(call("stcox", level=model.options.get("level")))
    compiler.omit("the tests of model effects")
    yield call("procedure", using=model.plan, body=body, **model.block)
