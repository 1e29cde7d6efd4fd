"""Declaring a design, and the prefixes that choose one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import variable_name
from sharestat.validation.readable.code import called, vector
from sharestat.validation.readable.designs import (
    Declaration,
    Rules,
    Stage,
    Svy,
    declare,
    svydesign,
    weights_of,
)
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal


def _options(cmd: Command) -> list[dict[str, Any]]:
    return [dict(own.keywords) for own in (cmd, *cmd.stages)]


def _of_the_whole(stages: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {word: value for options in stages for word, value in options.items()}


@in_r("csplan")
def csplan(r: Writer, cmd: Command, **first: Any) -> None:
    if cmd.using:
        raise NotInRError("a plan file")
    if first.keys() <= {"clear"} and not cmd.stages:
        r.change(**({"declared": None} if first else {}))
        return
    if first.keys() <= {"conventions", "srs"} and not cmd.stages:
        raise NotInRError("a change of conventions")
    each = _options(cmd)
    stages = [Stage(own.pop("strata", ()), own.pop("cluster", ()), own.pop("fpc", None)) for own in each]
    whole = _of_the_whole(each)
    declared = Declaration(
        stages,
        whole.pop("weight", None),
        whole.pop("prob", ()),
        whole.pop("conventions", "sharestat"),
        singleunit=whole.pop("singleunit", "fail"),
        df=whole.pop("df", None),
    )
    if (blank := whole.pop("blank", None)) is not None:
        if blank is not True and len(blank) > 1:
            raise NotInRError("several variables in blank()")
        declared = replace(declared, blank=() if blank is True else blank)
    if names := whole.pop("replicates", None):
        kind, fay, count = whole.pop("type", "brr"), whole.pop("fay", 0), len(names)
        usual = {"brr": f"1 / ({count} * (1 - {fay})^2)" if fay else f"1 / {count}", "sdr": f"4 / {count}"}
        usual |= {"fay": usual["brr"], "bootstrap": f"{whole.pop('bsn', 1)} / {count - 1}"}
        scale = usual.get(kind, "1" if "rscales" in whole else f"{count - 1} / {count}")
        scale = literal(whole.pop("scale")) if "scale" in whole else scale
        factors = {word: whole.pop(word) for word in ("rscales", "mse", "multipliers") if word in whole}
        make = partial(_svrepdesign, names=names, scale=scale, **factors)
        declared = replace(declared, make=make, replicate_df="degf(design)")
    refuse(whole)
    declare(r, declared)


def _svrepdesign(
    r: Writer,
    declared: Declaration,
    data: str,
    *,
    names: Sequence[str],
    scale: str,
    rscales: Sequence[float] = (1,),
    mse: bool = False,
    multipliers: bool = False,
) -> str:
    if not set(names) <= r.state.variables.complete:
        raise NotInRError("replicate weights that may be missing")
    return called(
        "svrepdesign",
        data=data,
        weights=weights_of(r, declared),
        repweights=f"{data}[{vector(names)}]",
        type='"other"',
        scale=scale,
        rscales=vector(rscales) if len(rscales) > 1 else f"rep({vector(rscales)}, {len(names)})",
        mse=literal(mse),
        combined_weights=literal(not multipliers),
    )


@in_r("replicate")
def replicate(r: Writer, cmd: Command, *, mse: bool = False) -> None:
    declared = r.state.declared
    if cmd.arguments != "jackknife":
        raise NotInRError("replicates that are drawn at random")
    if (
        not declared
        or declared.lost
        or declared.make
        or declared.calibration
        or declared.rules != "sharestat"
    ):
        raise NotInRError("replicates of this design")
    if declared.singleunit != "fail" or len(declared.stages) > 1:
        raise NotInRError("replicates of this design")
    kind = '"JKn"' if declared.stages[0].strata else '"JK1"'

    def make(r: Writer, own: Declaration, data: str) -> str:
        return called("as.svrepdesign", svydesign(r, own, data), kind, mse=literal(mse))

    declare(r, replace(declared, make=make, replicate_df="degf(design)"))


@in_r("svyset")
def svyset(r: Writer, cmd: Command, **first: Any) -> None:
    if not (cmd.arguments or cmd.weight or first):
        return
    if "clear" in first:
        raise NotInRError("the option clear")
    each, stages, weight = _options(cmd), [], None
    for part, own in zip((cmd, *cmd.stages), each, strict=True):
        words = [word for word in part.arguments or () if word.value != "_n"]
        if len(words) > 1 or (part.weight and part.weight.expression.form != "name"):
            raise NotInRError("this form of svyset")
        weight = variable_name(part.weight.expression.text, r.data) if part.weight else weight
        weight = own.pop("weight") if "weight" in own and len(each) == 1 and not weight else weight
        strata = [own.pop("strata")] if "strata" in own else []
        stages.append(Stage(strata, [variable_name(word, r.data) for word in words], own.pop("fpc", None)))
    whole = _of_the_whole(each)
    rules: Rules = "stata"
    single, df = whole.pop("singleunit", "missing"), whole.pop("dof", None)
    declared = Declaration(stages, weight, rules=rules, needs_prefix=True, singleunit=single, df=df)
    vce = whole.pop("vce", "brr" if "brrweight" in whole else "linearized")
    if vce == "brr" and (names := whole.pop("brrweight", None)):
        scale = f"1 / ({len(names)} * (1 - {whole.pop('fay', 0)})^2)"
        make = partial(_svrepdesign, names=names, scale=scale, mse=whole.pop("mse", False))
        declared = replace(declared, make=make, replicate_df=str(len(names) - 1))
    elif vce != "linearized":
        raise NotInRError(f"vce({vce})")
    refuse(whole)
    declare(r, declared)


@in_r("svy", ignores="nodots")
def svy(r: Writer, cmd: Command, *, subpop: Any = None, dof: float | None = None, **others: Any) -> None:
    if cmd.inner is None or cmd.arguments not in (None, "linearized"):
        raise NotInRError("this form of svy:")
    if cmd.arguments and r.state.declared and r.state.declared.replicate_df:
        raise NotInRError("another variance than that of svyset")
    own = {option.keyword: option for option in cmd.inner.declaration.options}
    refuse({word: value for word, value in others.items() if word not in own or word in ("over", "vce")})
    handed_on = {own[word]: value for word, value in others.items()}
    options = {**cmd.inner.options, **handed_on}
    r.translate(replace(cmd.inner, by=cmd.by, svy=Svy(subpop, dof), options=options))


@in_r("unweighted")
def unweighted(r: Writer, cmd: Command) -> None:
    assert cmd.inner is not None
    r.translate(replace(cmd.inner, by=cmd.by, unweighted=True))


@in_r("mi declare", ignores="id")
def mi_declare(r: Writer, _cmd: Command, *, imputation: str | None = None) -> None:
    if imputation is None:
        raise NotInRError("imputations whose variable is not named")
    r.change(imputation=imputation)
