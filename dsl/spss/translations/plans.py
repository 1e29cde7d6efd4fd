"""CSPLAN and CSSELECT."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.amounts import Amount, amount_in
from sharestat.dsl.spss.calls import Call, Options, call, staged
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.commands.plans import METHODS, outputs
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.words import Words
from sharestat.engine.base.errors import ShareError


def plan_file(part: Words, compiler: Compiler) -> str:
    part.setting("FILE")
    return compiler.path(part)


def _amount(part: Words) -> Amount:
    """``VALUE=10``, ``VARIABLE=n`` or ``MATRIX=region; 1 10; 2 20``."""
    part.setting("VALUE VARIABLE MATRIX")
    inside = part.until("MINSIZE MAXSIZE")
    amount = amount_in(inside)
    inside.end()
    return amount


def _plan(
    words: Words, compiler: Compiler, own: str, read: Callable[[str, Words, Options], None]
) -> tuple[str, list[Options]]:
    """The file, and each stage's options with those of the whole plan in the first."""
    path, whole, stages = "", Options(), list[Options]()
    for part in words.parts():
        keyword = part.setting(f"PLAN PLANVARS SRSESTIMATOR PRINT DESIGN {own}")
        if keyword == "PLAN":
            path = plan_file(part, compiler)
        elif keyword == "SRSESTIMATOR":
            whole["srs"] = part.setting("TYPE") and part.need("WOR WR").lower()
        elif keyword == "PRINT":
            part.keywords("PLAN MATRIX")
        elif keyword == "DESIGN":
            stages.append({})
        elif keyword != "PLANVARS":
            if not stages:
                raise part.words[0].text.error(
                    f"/{keyword} must follow /DESIGN", "Start each stage with /DESIGN."
                )
            read(keyword, part, stages[-1])
        while part and keyword == "PLANVARS":
            role = part.setting("ANALYSISWEIGHT SAMPLEWEIGHT PREVIOUSWEIGHT")
            whole["previous" if role == "PREVIOUSWEIGHT" else "weight"] = part.name()
        while part and keyword == "DESIGN":
            if (role := part.setting("STAGELABEL STRATA CLUSTER")) == "STAGELABEL":
                part.string()
            else:
                stages[-1][role.lower()] = part.names(before_equals=False)
    if not path or not stages:
        raise words.expected("/PLAN FILE='name' and /DESIGN")
    stages[0] = whole | stages[0]
    stages[-1]["replace"] = True
    return path, stages


def _staged(name: str, path: str, stages: list[Options]) -> Call:
    given = (
        {
            option: value
            for option, value in own.items()
            if value not in (False, "") or isinstance(value, float)
        }
        for own in stages
    )
    return staged([Call(name, None if at else path, own) for at, own in enumerate(given)])


@translation("CSPLAN ANALYSIS", "immediate")
def csplan_analysis(words: Words, compiler: Compiler) -> Iterator[Call]:
    def read(keyword: str, part: Words, stage: Options) -> None:
        if keyword == "ESTIMATOR":
            stage["estimator"] = part.setting("TYPE") and part.need("WR EQUAL_WOR UNEQUAL_WOR")
        else:
            stage[keyword.lower()] = _amount(part)

    path, stages = _plan(words, compiler, "ESTIMATOR POPSIZE INCLPROB", read)
    if "weight" not in stages[0]:
        raise ShareError("an analysis plan needs a weight", "Add /PLANVARS ANALYSISWEIGHT=name.")
    for number, stage in enumerate(stages, 1):
        corrections = len(stage.keys() & {"popsize", "inclprob"})
        estimator = stage.pop("estimator", None)
        stage["unequal"] = estimator == "UNEQUAL_WOR"
        if not estimator or corrections != (estimator != "WR") or (stage["unequal"] and "popsize" in stage):
            remedy = (
                "Give TYPE=WR alone, EQUAL_WOR with /POPSIZE or /INCLPROB, or UNEQUAL_WOR with /INCLPROB."
            )
            raise ShareError(f"the estimator of stage {number} is not complete", remedy, "ESTIMATOR")
        if not corrections and number < len(stages):
            compiler.note(f"Stage {number} is with replacement, so the later stages add no variance.")
            stages = [*stages[: number - 1], stage | {"replace": True}]
            break
    yield _staged("csplan write", path, stages)


def _sampling(keyword: str, part: Words, stage: Options) -> None:
    if keyword == "METHOD":
        stage["method"] = part.setting("TYPE") and part.need(" ".join(METHODS).upper()).lower()
        stage["wr"] = part.lead("ESTIMATION") and part.need("DEFAULT WR") == "WR"
    elif keyword == "MOS":
        stage["mos"] = (
            part.name() if part.setting("VARIABLE SOURCE") == "VARIABLE" else part.need("FROMDATA") and ""
        )
    elif keyword == "STAGEVARS":
        stage["variables"] = outputs(part) or False
    else:
        stage[keyword.lower()] = _amount(part)
        while part and keyword == "RATE":
            limit = part.setting("MINSIZE MAXSIZE")
            stage["minimum" if limit == "MINSIZE" else "maximum"] = part.whole(1)


@translation("CSPLAN SAMPLE", "immediate")
def csplan_sample(words: Words, compiler: Compiler) -> Iterator[Call]:
    path, stages = _plan(words, compiler, "METHOD MOS SIZE RATE STAGEVARS", _sampling)
    for stage in stages:
        stage |= {"size": 2.0} if stage.get("method") == "pps_brewer" else {}
        if len(stage.keys() & {"size", "rate"}) != 1:
            raise ShareError("each stage needs a size or a rate", "Give one of /SIZE and /RATE.", "DESIGN")
    yield _staged("csplan sample", path, stages)


@translation("CSSELECT", "procedure")
def csselect(words: Words, compiler: Compiler) -> Iterator[Call]:
    path, options = "", Options()
    for part in words.parts():
        keyword = part.setting("PLAN CRITERIA CLASSMISSING DATA SAMPLEFILE JOINTPROB PRINT")
        if keyword == "PLAN":
            path = plan_file(part, compiler)
        elif keyword == "CLASSMISSING":
            options["include"] = part.need("INCLUDE EXCLUDE") == "INCLUDE"
        elif keyword == "SAMPLEFILE":
            options |= {"into": part.setting("OUTFILE") and compiler.path(part), "replace": True}
            options["variables"] = clauses.edits(part)
        elif keyword == "JOINTPROB":
            compiler.note(
                f"The joint probabilities {part.setting('OUTFILE') and compiler.path(part)} are not written."
            )
        elif keyword != "CRITERIA" and "RENAMEVARS" in part.keywords("PRESORTED RENAMEVARS SELECTION CPS"):
            options["rename"] = True
        while part and keyword == "CRITERIA":
            if part.setting("SEED STAGES") == "STAGES":
                stages = [word.upper for word in part.until("SEED").words]
                options["stages"] = len(stages)
                if stages != ["1", "2", "3"][: len(stages)]:
                    raise ShareError(
                        "the stages must start at 1", "Draw later ones by a plan of their own.", "STAGES"
                    )
            elif not part.take("RANDOM"):
                yield call("set seed", part.whole(0, 2 * 10**9))
    if not path:
        raise words.expected("/PLAN FILE='name'")
    yield call("csselect", using=path, **options)
