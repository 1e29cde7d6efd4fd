"""SPSS's plan files: writing them, reading them for an analysis, and drawing a sample by them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.files.use_and_save import REPLACE
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, NAME, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.amounts import Amount, amount_in, amounts_of
from sharestat.dsl.spss.calls import Call, staged
from sharestat.dsl.spss.commands.common import LIST, TOPIC, read_by
from sharestat.dsl.spss.names import Names, existing
from sharestat.dsl.spss.words import Quoted, Words
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.io.decoding import read_text
from sharestat.engine.plans.csaplan import parse_csaplan, write_csaplan
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.syntax.source import Text

_HEADING = "sharestat plan, format 1. SPSS cannot read this file.\n"
_AMOUNT = read_by("# | varname | varlist; values #; ...", amount_in)
_STAGE = [
    Option("strata", "The variables that identify a stratum.", LIST),
    Option("cluster", "The variables that identify a sampled unit.", LIST),
]
_SRS = Option("srs", "Whether design effects compare with sampling with replacement.", choice("wr", "wor"))
METHODS: dict[str, Any] = {
    "simple_wor": "srs", "simple_wr": "srswr", "simple_systematic": "systematic", "pps_wor": "sampford",
    "pps_wr": "ppswr", "pps_systematic": "pps", "pps_brewer": "brewer", "pps_sampford": "sampford",
}  # fmt: skip
OUTPUTS = {
    "inclprob": "InclusionProbability", "cumweight": "SampleWeightCumulative", "popsize": "PopulationSize",
    "sampsize": "SampleSize", "rate": "SamplingRate", "weight": "SampleWeight", "index": "Index",
}  # fmt: skip
FINAL_WEIGHT = "SampleWeight_Final_"


@dataclass(frozen=True)
class StoredPlan:
    """The options of each stage of `csplan write` or `csplan sample`."""

    stages: list[dict[str, Any]]
    is_sample: bool = False

    @classmethod
    def of(cls, cmd: Command) -> StoredPlan:
        return cls([part.keywords for part in (cmd, *cmd.stages)], cmd.declaration.name == "csplan sample")

    @classmethod
    def read(cls, session: Session, path: Path) -> StoredPlan:
        text = read_text(session.reading(_as_named(path)))[0]
        if not text.startswith("sharestat plan"):
            plan, replacement = parse_csaplan(text, str(path))
            lists = {role: Names.of(*getattr(plan.stages[0], role)) for role in ("strata", "cluster")}
            return cls([{"weight": plan.weight, "srs": "wr" if replacement else "wor", **lists}])
        if not text.startswith((f"{_HEADING}csplan write ", f"{_HEADING}csplan sample ")):
            raise ShareError(
                f"the plan file {path} is damaged, or of a later format", "Make it again with CSPLAN."
            )
        return cls.of(parse_command(Text.of(text, str(path))[len(_HEADING) :].strip()))

    def whole(self, option: str, default: Any = None) -> Any:
        return next((stage[option] for stage in self.stages if option in stage), default)

    def output(self, number: int, role: str) -> str:
        """The variable in which `csselect` puts something about a stage."""
        return self.stages[number - 1].get("variables", {}).get(role) or f"{OUTPUTS[role]}_{number}_"

    def on(self, data: Dataset) -> tuple[Plan, dict[str, Floats]]:
        """The design for an analysis, and the columns that it needs besides the data's."""
        stages, columns = [], {}
        for number, options in enumerate(self.stages, 1):
            amount, fpc = self._correction(number), None
            if isinstance(amount, str):
                fpc = existing(amount, data.names)
            elif amount is not None:
                fpc = f"{'popsize' if 'popsize' in options else 'inclprob'}_of_stage_{number}"
                columns[fpc] = amounts_of(amount, data)
            if (
                fpc
                and "popsize" not in options
                and (columns[fpc] if fpc in columns else data.numeric(fpc)).max(initial=0) > 1
            ):
                raise ShareError(f"{fpc} holds probabilities above 1", "For counts, use POPSIZE.", fpc)
            stages.append(
                Stage(
                    **ids_of(options, data),
                    fpc=fpc,
                    pps="brewer" if fpc and self._is_unequal(number) else None,
                )
            )
            if fpc is None:
                break
        weight = existing(self.whole("weight", FINAL_WEIGHT), data.names)
        return Plan(weight=weight, stages=tuple(stages)), columns

    def _correction(self, number: int) -> Amount | None:
        """A stage's population size or inclusion probability; None if it counts as with replacement."""
        options = self.stages[number - 1]
        if not self.is_sample:
            return options.get("popsize", options.get("inclprob"))
        method = options.get("method", "simple_wor")
        if "wr" in options or method.endswith(("_wr", "_systematic")):
            return None
        return self.output(number, "inclprob")

    def _is_unequal(self, number: int) -> bool:
        options = self.stages[number - 1]
        return "unequal" in options or options.get("method", "").startswith("pps")


def ids_of(options: Mapping[str, Any], data: Dataset) -> dict[str, Any]:
    return {role: tuple(options.get(role, Names()).existing(data.names)) for role in ("strata", "cluster")}


def _as_named(path: Path) -> Path:
    """The file, in another letter case if need be, as Windows would find it."""
    if path.exists() or not path.parent.is_dir():
        return path
    alike = [other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()]
    return alike[0] if len(alike) == 1 else path


def _write_own(session: Session, cmd: Command, plan: StoredPlan) -> None:
    name = cmd.declaration.name
    line = staged([Call(name, None if at else Quoted("plan"), own) for at, own in enumerate(plan.stages)])
    write_text(cmd.arguments, f"{_HEADING}{line}\n", replace=plan.whole("replace", False))
    session.say(f"file {cmd.arguments} saved")
    session.note("This plan is in sharestat's own format, which SPSS cannot read.")


def _later_stages(cmd: Command) -> None:
    for stage in cmd.stages:
        if stage.arguments:
            raise ShareError("only the first stage names the file", "Start a later one with a comma.")


@command(
    "csplan write",
    TOPIC,
    "Write an analysis plan, as SPSS's CSPLAN ANALYSIS does.",
    'csplan write "share.csaplan", weight(dw) strata(stratum) cluster(psu) replace',
    arguments=changed(FILE, optional=True),
    form="stages",
    options=[
        Option("weight", "The sampling weight.", NAME),
        *_STAGE,
        Option("popsize", "Without replacement: the number of units in the stratum.", _AMOUNT),
        Option("inclprob", "Without replacement: their probability of inclusion.", _AMOUNT),
        Option("unequal", "These probabilities differ within a stratum; the variance is Brewer's."),
        _SRS,
        REPLACE,
    ],
)
def write(session: Session, cmd: Command, **_options: Any) -> None:
    """Later stages follow `|| ,`. A `procedure` block reads the file. A design with replacement is written in
    SPSS's format, and any other in one of sharestat's own."""
    stored = StoredPlan.of(cmd)
    _later_stages(cmd)
    if not cmd.arguments or not stored.whole("weight"):
        raise ShareError("a plan needs a file and a weight", 'Write: csplan write "file", weight(w)')
    if any("unequal" in stage and "inclprob" not in stage for stage in stored.stages):
        raise ShareError("unequal needs each unit's probability", "Add inclprob().", "unequal")
    first = stored.stages[0]
    if session.data.names:
        plan = stored.on(session.data)[0]
    else:
        strata, cluster = (tuple(first.get(role, Names()).new()) for role in ("strata", "cluster"))
        plan = Plan(weight=stored.whole("weight"), stages=(Stage(strata=strata, cluster=cluster),))
    if first.keys() & {"popsize", "inclprob"}:
        _write_own(session, cmd, stored)
    else:
        replace, replacement = stored.whole("replace", False), stored.whole("srs") == "wr"
        write_csaplan(plan, cmd.arguments, replace=replace, srs_replacement=replacement)
        session.say(f"file {cmd.arguments} saved")
    session.say(wrapped(plan.describe(), "Design: "))


def outputs(words: Words) -> dict[str, str | None]:
    """The further variables of a stage, and the names that are given them."""
    named = {}
    while words:
        role = words.need(" ".join(OUTPUTS).upper()).lower()
        named[role] = words.bracketed().name() if words.sees("(") else None
    return named


STAGE_VARIABLES = read_by(
    "inclprob[(name)] cumweight popsize sampsize rate weight index",
    outputs,
    lambda named: " ".join(f"{role}({name})" if name else role for role, name in named.items()),
)


@command(
    "csplan sample",
    TOPIC,
    "Write a plan for `csselect`, as SPSS's CSPLAN SAMPLE does.",
    'csplan sample "half.csplan", strata(country) rate(0.5) replace',
    arguments=changed(FILE, optional=True),
    form="stages",
    options=[
        Option("weight", f"The variable for the final weight; {FINAL_WEIGHT} by default.", NAME),
        Option("previous", "The weight of stages that were drawn before.", NAME),
        *_STAGE,
        Option("method", "simple_wor by default.", choice(*METHODS)),
        Option("size", "The units to draw from each stratum.", _AMOUNT),
        Option("rate", "Or their fraction.", _AMOUNT),
        Option("minimum", "With a rate, the fewest units.", INTEGER),
        Option("maximum", "With a rate, the most.", INTEGER),
        Option("mos", "For PPS, the measure of size; by default a cluster's number of cases.", NAME),
        Option("variables", "Further variables to make, and their names.", STAGE_VARIABLES),
        Option("wr", "Analyse this stage as drawn with replacement."),
        _SRS,
        REPLACE,
    ],
)
def sample(session: Session, cmd: Command, **_options: Any) -> None:
    stored = StoredPlan.of(cmd)
    _later_stages(cmd)
    if not cmd.arguments or any(len(stage.keys() & {"size", "rate"}) != 1 for stage in stored.stages):
        raise ShareError("a plan needs a file, and a size or a rate for each stage", "Give /SIZE or /RATE.")
    _write_own(session, cmd, stored)


def positive(data: Dataset, name: str) -> Dataset:
    """SPSS leaves out a case whose weight is negative."""
    values = data.numeric(name)
    return data.assign({name: np.where(values < 0, np.nan, values)}) if (values < 0).any() else data
