"""Drawing a sample by a plan file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.dsl.commands.files.use_and_save import REPLACE
from sharestat.dsl.declarations.argument_kinds import FILE, INTEGER, STRING
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.amounts import amounts_of
from sharestat.dsl.spss.clauses import Edit
from sharestat.dsl.spss.commands.common import TOPIC
from sharestat.dsl.spss.commands.datasets import VARIABLES, deliver, edited
from sharestat.dsl.spss.commands.plans import FINAL_WEIGHT, METHODS, StoredPlan, ids_of
from sharestat.dsl.spss.names import existing, lookup
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.saving import free_name
from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.result import Result
from sharestat.engine.sampling.draw import draw

_CASE, _AMOUNT, _SIZE = "case_of_frame", "amount_to_draw", "measure_of_size"


@command(
    "csselect",
    TOPIC,
    "Draw the sample that `csplan sample` describes.",
    'csplan sample "half.csplan", strata(country) rate(0.5) replace\ncsselect using "half.csplan"',
    using=FILE,
    options=[
        Option("into", "A file or dataset for the selected cases; else the variables are added.", STRING),
        Option("include", "Take user-missing values of strata and clusters as valid."),
        Option("stages", "Draw only the first so many stages.", INTEGER),
        Option("rename", "Keep existing variables of the same names, under numbered ones."),
        VARIABLES,
        REPLACE,
    ],
)
def csselect(
    session: Session,
    cmd: Command,
    *,
    into: str | None = None,
    stages: int | None = None,
    include: bool = False,
    rename: bool = False,
    variables: Sequence[Edit] = (),
    replace: bool = False,
) -> list[Result]:
    """Each stage is a `draw`. The selected cases get SampleWeight_Final_, and InclusionProbability_1_ and
    SampleWeightCumulative_1_ for each stage; for the others these are missing."""
    plan, data = StoredPlan.read(session, cmd.using), session.data
    if not plan.is_sample:
        raise ShareError(f"{cmd.using} is a plan for an analysis", "Make one with CSPLAN SAMPLE.", "plan")
    ids = [name for stage in plan.stages for names in ids_of(stage, data).values() for name in names]
    frame = cases.as_categories(data, ids, include=include)
    rows = np.flatnonzero((asked := cases.chosen(session, weighted=False)[0]) & frame.complete(ids))
    if lost := int(asked.sum()) - len(rows):
        session.note(f"{counted(lost, 'case')} left out of the frame for a missing stratum or cluster.")
    previous = plan.whole("previous")
    weight = data.numeric(existing(previous, data.names))[rows] if previous else np.ones(len(rows))
    made: dict[str, Floats] = {}
    results, outer = [], list[str]()
    for number, stage in enumerate(plan.stages[:stages], 1):
        if len(np.unique(rows)) < len(rows):
            raise ShareError("only the last stage can be drawn with replacement", "Choose another METHOD.")
        chosen, figures, summary = _stage(session, frame.take(rows), stage, outer)
        rows, weight = rows[chosen], weight[chosen] * figures["weight"]
        figures["cumweight"] = weight
        made = {name: values[chosen] for name, values in made.items()}
        for role in dict.fromkeys(["inclprob", "cumweight", *stage.get("variables", ())]):
            made[plan.output(number, role)] = figures[role]
        results.append(summary)
        outer += [name for names in ids_of(stage, data).values() for name in names]
    made[plan.whole("weight", FINAL_WEIGHT)] = weight
    made = {lookup(name, data.names) or name: values for name, values in made.items()}
    for name in [name for name in made if name in data] * rename:
        session.data = data = data.rename({name: free_name(name, data.names)})
    if variables and not into:
        raise ShareError("variables() chooses among those of into()", "Add into().", "variables")
    if into:
        deliver(session, edited(data.take(rows), variables).assign(made), into, replace=replace)
    elif len(np.unique(rows)) < len(rows):
        raise ShareError("some cases were drawn more than once", "Write the sample with /SAMPLEFILE.")
    else:
        cases.add_variables(
            session, {name: cases.spread(Column(v), rows, len(data)) for name, v in made.items()}
        )
    return results


def _stage(
    session: Session, data: Dataset, stage: dict[str, Any], outer: list[str]
) -> tuple[Ints, dict[str, Floats], Result]:
    """The selected cases, what is known about each, and the draw's table."""
    method, own = stage.get("method", "simple_wor"), ids_of(stage, data)
    strata, cluster = list(dict.fromkeys([*outer, *own["strata"]])), own["cluster"]
    units = (
        Groups.of(data, [*strata, *cluster]) if cluster else Groups(data, (), np.arange(len(data)), len(data))
    )
    columns = {
        _CASE: np.arange(len(data)),
        _AMOUNT: amounts_of(stage.get("size", stage.get("rate", 0.0)), data),
    }
    options: dict[str, Any] = {"n" if "size" in stage else "rate": _AMOUNT}
    options |= {name: stage[name] for name in ("minimum", "maximum") if name in stage}
    if method.startswith("pps"):
        columns[_SIZE] = amounts_of(stage["mos"], data) if "mos" in stage else units.counts[units.codes]
        options["size"] = _SIZE
    if method == "pps_wor":
        session.note("PPS_WOR is drawn by Sampford's method, which has the same inclusion probabilities.")
    frame = data.select([*strata, *cluster]).assign(columns)
    takeall = not method.endswith("_wr")
    step = draw(
        frame,
        method=METHODS[method],
        strata=strata,
        cluster=cluster,
        takeall=takeall,
        seed=session.random,
        **options,
    )
    chosen, prob = step.data.numeric(_CASE).astype(np.intp), step.data.numeric("prob1")
    groups = Groups.of(data, strata)
    hits = np.bincount(chosen, minlength=len(data))[units.first]
    population, size = (
        np.bincount(groups.codes[units.first], w, groups.size)[groups.codes[chosen]] for w in (None, hits)
    )
    index = np.arange(len(chosen)) - np.searchsorted(chosen, chosen) + 1.0
    figures = {"inclprob": prob, "weight": 1 / prob, "popsize": population, "sampsize": size, "index": index}
    return chosen, figures | {"rate": size / population}, step.summary
