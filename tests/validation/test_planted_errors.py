"""Errors are planted in sharestat, one at a time, and `validate` must catch each.

Each is planted in code that a run uses. The script has to agree with R before, and to differ after.
"""

import io
import operator
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sharestat.dsl.declarations import command_parser
from sharestat.dsl.declarations.declare import find
from sharestat.dsl.runtime.interpreter import run_source
from sharestat.dsl.runtime.session import Session
from sharestat.engine import poverty, quantile
from sharestat.engine.base import intervals
from sharestat.engine.design.conventions import NATIVE, STATA
from sharestat.engine.design.design import Design
from sharestat.engine.expressions import evaluate, parser
from sharestat.engine.syntax.source import Source
from sharestat.engine.transform import recoding
from sharestat.validation.script_check import ScriptCheck

pytestmark = pytest.mark.r
PLAN = "csplan, weight(w) strata(stratum) cluster(psu)\n"
SVYSET = "svyset psu [pweight = w], strata(stratum)\n"
CALIBRATE = PLAN + "calibrate sex using margins.csv, bounds(0.5 3) generate(cw)\n"


@contextmanager
def attribute(owner, name, value):
    earlier = getattr(owner, name)
    object.__setattr__(owner, name, value)
    try:
        yield
    finally:
        object.__setattr__(owner, name, earlier)


@contextmanager
def wrapped(function, wrong):
    """Wherever a function has been imported, ``wrong(function, ...)`` stands in for it."""
    with pytest.MonkeyPatch.context() as patch:
        for module in [module for name, module in sys.modules.items() if name.startswith("sharestat.")]:
            for name in [name for name, value in vars(module).items() if value is function]:
                patch.setattr(module, name, lambda *args, **kwargs: wrong(function, *args, **kwargs))
        yield


@contextmanager
def patched(owner, name, value):
    with pytest.MonkeyPatch.context() as patch:
        (patch.setitem if isinstance(owner, dict) else patch.setattr)(owner, name, value)
        yield


def handling(name, wrong):
    """A command's handler gets another command, or gives another result: ``wrong(handler, session, cmd)``."""
    declaration = find(tuple(name.split()))[0]
    right = declaration.handler

    def handler(session, cmd, /, **_options):
        return wrong(lambda own: right(session, own, **own.keywords), session, cmd)

    return attribute(declaration, "handler", handler)


def losing(name, keyword):
    def wrong(handler, _session, cmd):
        return handler(replace(cmd, options={o: v for o, v in cmd.options.items() if o.keyword != keyword}))

    return handling(name, wrong)


def misreading(name, old, new):
    def wrong(handler, session, cmd):
        other = command_parser.parse_command(cmd.text.standing_for(cmd.text.value.replace(old, new)))
        return handler(other.resolved(session))

    return handling(name, wrong)


def scaling(name, column, factor):
    def wrong(handler, _session, cmd):
        made = handler(cmd)
        first, *others = made if isinstance(made, list) else [made]
        return [replace(first, values={**first.values, column: first.values[column] * factor}), *others]

    return handling(name, wrong)


def default(function, name, value):
    while hasattr(function, "__wrapped__"):
        function = function.__wrapped__
    return patched(function.__kwdefaults__, name, value)


def parsed_as(old, new):
    def wrong(build, *args):
        node = build(*args)
        if node.form == "chain":
            return replace(node, value=tuple(new if symbol == old else symbol for symbol in node.value))
        return replace(node, value=new) if node.form == "constant" and node.value == old else node

    return wrapped(parser._build, wrong)


def option_not_parsed(name):
    def wrong(parse, *args):
        return {option: value for option, value in parse(*args).items() if option.name != name}

    return wrapped(command_parser._options, wrong)


def rules_changed(change):
    return wrapped(recoding.recode, lambda recode, values, rules, rows: recode(values, change(rules), rows))


def comparisons():
    return next(table for table in vars(evaluate).values() if isinstance(table, dict) and ">=" in table)


def any_component(handler, session, cmd):
    handler(cmd)
    session.data = session.data.assign({"arope": 1.0 * (session.data["RX070"].values == 111)})


def swapped_groups(handler, _session, cmd):
    result = handler(cmd)
    return replace(result, levels={"sex": result.levels["sex"][::-1]})


ERRORS = {
    # Parsing
    ">= parsed as >": ("generate old = age >= 65", lambda: parsed_as(">=", ">")),
    "| parsed as &": ("generate odd = age < 30 | sex == 2", lambda: parsed_as("|", "&")),
    "a number misread": (PLAN + "mean y if age > 60", lambda: parsed_as(60, 6.0)),
    "cluster() not parsed": (PLAN + "mean y", lambda: option_not_parsed("cluster")),
    "level() not parsed": (PLAN + "mean y, level(90)", lambda: option_not_parsed("level")),
    "a ratio upside down": (PLAN + "ratio (r: y/x)", lambda: misreading("ratio", "y/x", "x/y")),
    # Options and defaults
    "a lost cluster()": (PLAN + "mean y", lambda: losing("csplan", "cluster")),
    "lost strata": (PLAN + "total y", lambda: losing("csplan", "strata")),
    "a lost fpc": (PLAN[:-1] + " fpc(psus)\nmean y", lambda: losing("csplan", "fpc")),
    "lost strata in svyset": (SVYSET + "svy: mean y", lambda: losing("svyset", "strata")),
    "an ignored level()": (PLAN + "mean y, level(90)", lambda: losing("mean", "level")),
    "a 50% poverty line": (PLAN + "poverty x", lambda: default(poverty, "percent", 50)),
    "a median at 45%": (PLAN + "quantile x", lambda: default(quantile, "p", 0.45)),
    "column for row shares": (
        PLAN + "tabulate sex educ, row",
        lambda: misreading("tabulate", "row", "column"),
    ),
    "an ignored base level": (PLAN + "regress y ib3.educ", lambda: misreading("regress", "ib3", "i")),
    "a lost offset": (PLAN + "poisson poor age, offset(sex)", lambda: losing("poisson", "offset")),
    # Domains and conventions
    "if drops rows": (PLAN + "mean y if age > 85", lambda: patched(Design, "where", Design.restrict)),
    "missing values drop rows": (PLAN + "mean rare", lambda: attribute(NATIVE, "incomplete_rows", "leave")),
    "all strata in df": (PLAN + "mean y, over(country)", lambda: attribute(NATIVE, "strata", "design")),
    "Stata's if as a domain": (
        SVYSET + "svy: mean y if age > 84",
        lambda: attribute(STATA, "incomplete_rows", "stay"),
    ),
    "Stata's over() in df": (
        SVYSET + "svy: mean y, over(country)",
        lambda: attribute(STATA, "strata", "group"),
    ),
    "an ignored subpop()": (SVYSET + "svy, subpop(poor): mean x", lambda: losing("svy", "subpop")),
    # Matching levels
    "margins of the other sex": (CALIBRATE, lambda: misreading("calibrate", "margins", "swapped")),
    "groups mislabelled": (PLAN + "mean y, over(sex)", lambda: handling("mean", swapped_groups)),
    "a calibration left out of the variance": (
        CALIBRATE + "total x",
        lambda: patched(Design, "projections", property(lambda _design: ())),
    ),
    "the wrong estimate in lincom": (
        PLAN + "regress y i.educ\nlincom 2.educ",
        lambda: misreading("lincom", "2.", "3."),
    ),
    # Data steps
    ">= computed as >": ("generate old = age >= 65", lambda: patched(comparisons(), ">=", operator.gt)),
    "AND for OR": ("keep if age < 4 * x | y > 3 * x", lambda: patched(evaluate.LOGIC, "|", np.logical_and)),
    "missing is not large": ("generate high = y > 30", lambda: misreading("generate", "30", "30 & y < .")),
    "the last rule wins": (
        "recode age (18/50 = 1) (40/90 = 2)",
        lambda: rules_changed(lambda rules: rules[::-1]),
    ),
    "a code left in": ("mvdecode educ, mv(2/3)", lambda: misreading("mvdecode", "2/3", "2")),
    "egen without its groups": ("egen m = mean(y), by(sex)", lambda: losing("egen", "by")),
    "a merge that keeps too much": (
        "merge m:1 age using ages.csv, keep(match)",
        lambda: losing("merge", "keep"),
    ),
    "AND for OR in arope": ("arope", lambda: handling("arope", any_component)),
    # Formulas
    "normal for t intervals": (
        PLAN + "mean y",
        lambda: wrapped(intervals.critical_value, lambda value, level, df: value(level, df * 1e9)),
    ),
    "plain for logit intervals": (
        PLAN + "proportion poor",
        lambda: wrapped(intervals.logit_interval, lambda _right, *args: intervals.t_interval(*args)),
    ),
    "a one-sided p-value": (
        PLAN + "logit poor age",
        lambda: wrapped(intervals.t_probability, lambda p, *args: p(*args) / 2),
    ),
    "a standard error off by a millionth": (
        PLAN + "tabulate sex poor",
        lambda: scaling("tabulate", "se", 1.000001),
    ),
}


@pytest.fixture
def findings(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = survey.head(300).assign(RX070=np.resize([0, 1, 10, 111, 100], 300))
    data.assign(rare=data.x.where(data.age > 80)).to_csv("data.csv", index=False)
    pd.DataFrame({"sex": [1, 2], "total": [7000, 9000]}).to_csv("margins.csv", index=False)
    pd.DataFrame({"sex": [2, 1], "total": [7000, 9000]}).to_csv("swapped.csv", index=False)
    pd.DataFrame({"age": range(40, 99), "band": 1}).to_csv("ages.csv", index=False)

    def validate(script):
        session = Session(io.StringIO())
        check = ScriptCheck(session, tmp_path)
        run_source(session, Source("planted.share", f"use data.csv\n{script}"))
        return check.findings()

    return validate


@pytest.mark.parametrize("error", ERRORS)
def test_a_planted_error_is_caught(findings, error):
    script, planted = ERRORS[error]
    sound = findings(script)
    assert sound.is_whole and not sound.differs
    with planted():
        assert findings(script).differs
