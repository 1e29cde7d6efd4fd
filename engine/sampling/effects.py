"""The ESS's model-based design effect (Gabler, Häder and Lahiri 1999)."""

from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, listing, require_design
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import first_rows, nest
from sharestat.engine.design.conventions import NATIVE
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import Sample, select
from sharestat.engine.estimate.means import Names, mean, required
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, concatenate, labels_of

BENCHMARK = "(benchmark)"
_SHOWN = ("n", "deff_p", "b_star", "rho", "deff_c", "deff", "n_eff", "deff_design")
_HEADERS = {"b_star": "b*", "deff": "deff", "deff_design": "Design based", "benchmark": "Benchmark deff"}


def comparable(design: Design) -> Design:
    """The design under one set of conventions, in which a stratum with a single PSU stops nothing."""
    rules = replace(NATIVE, single_unit="certainty", missing_ids=design.conventions.missing_ids)
    return Design.of(design.data, design.plan, rules).restrict(design.kept).where(design.domain)


@recorded
def deff(design: Design, variables: Names, *, by: Names = ()) -> Result:
    """``deff = deff_p · deff_c``, with ``deff_p = n Σw² / (Σw)²`` and ``deff_c = 1 + (b* − 1)ρ``.

    ``b* = Σ_clusters (Σw)² / Σw²``, and ρ is the unweighted ANOVA estimator, which may be negative. Clusters
    are the first-stage units, and each variable uses the rows that have it. The benchmark is the mean over
    the variables; ``deff_design`` is that of `mean`, which also credits strata and calibration.

    It is estimated for each of ``variables``, in each group of ``by``.
    """
    require_design(design, "deff")
    if design.plan.imputations:
        remedy = "Estimate it before imputing, or use `mean, deff`, which pools."
        raise ShareError("the model-based design effect is not defined for stacked imputations", remedy)
    names, over, design = tuple(dict.fromkeys(required(variables))), names_of(by), comparable(design)
    tables = [_one_variable(design, name, over) for name in names]
    everyone = select(design, [], over)
    effects = np.array([table.values["deff"] for table in tables])
    benchmark = divide(np.nansum(effects, axis=0), (~np.isnan(effects)).sum(axis=0))
    groups = everyone.groups
    if len(names) > 1:
        values = {
            "estimate": benchmark,
            "deff": benchmark,
            "n": groups.counts,
            "n_eff": divide(groups.counts, benchmark),
        }
        tables.append(Result("", [BENCHMARK] * groups.size, values, levels=groups.levels))
    notes = [*everyone.notes, *(note for table in tables for note in table.notes)]
    if design.plan.adjustments:
        notes.append("The weights are the adjusted ones. The ESS states design effects for design weights.")
    return replace(
        concatenate(tables),
        title="Model-based design effects",
        labels=labels_of(design.data, over),
        stats={**everyone.stats, **({} if over else {"benchmark": benchmark[0]})},
        design=design.plan.describe(),
        layout=Layout(show=_SHOWN, headers=_HEADERS),
    ).noting(*notes)


def _one_variable(design: Design, name: str, over: tuple[str, ...]) -> Result:
    sample = select(design, [name], over)
    values, groups = _model_based(sample, sample.values(name)), sample.groups
    lonely = _meets_single_unit(sample)
    values["deff_design"] = np.where(lonely, np.nan, mean(design, name, over=over, deff=True).values["deff"])
    notes = []
    if where := listing(map(groups.describe, np.flatnonzero(np.isnan(values["deff"]))), 5):
        notes.append(f"No design effect for {name} ({where}): it needs two clusters and some variation.")
    if where := listing(map(groups.describe, np.flatnonzero(lonely)), 5):
        notes.append(
            f"No design-based deff ({where}): a stratum has a single unit. Declare a singleunit() rule."
        )
    return Result("", [name] * groups.size, values, levels=groups.levels, notes=tuple(notes))


def _model_based(sample: Sample, y: Floats) -> dict[str, Floats]:
    groups, stage, rows = sample.groups, sample.design.stages[0], sample.rows
    group, w = groups.codes[rows], sample.design.weights[rows]
    y = y[rows] - y[groups.first[group]]  # exact zeros where a group is constant
    cluster = np.unique(nest(group, groups.size, stage.unit[rows], stage.units)[0], return_inverse=True)[1]
    size = np.bincount(cluster)
    owner = group[first_rows(cluster, len(size))]

    def over_rows(values: Floats) -> Floats:
        return np.bincount(group, values, groups.size)

    def over_clusters(values: Floats) -> Floats:
        return np.bincount(owner, values, groups.size)

    n, clusters = groups.counts, over_clusters(np.ones(len(size)))
    means = np.bincount(cluster, y) / size
    between = divide(over_clusters(size * (means - divide(over_rows(y), n)[owner]) ** 2), clusters - 1)
    inside = divide(over_rows((y - means[cluster]) ** 2), n - clusters)
    k = divide(n - divide(over_clusters(size**2), n), clusters - 1)
    rho = divide(between - inside, between + (k - 1) * inside)
    b_star = divide(over_clusters(np.bincount(cluster, w) ** 2), over_rows(w**2))
    deff_p = divide(n * over_rows(w**2), over_rows(w) ** 2)
    deff_c = np.where((clusters == n) & (n > 0), 1.0, 1 + (b_star - 1) * rho)
    effect = deff_p * deff_c
    return {
        "estimate": effect, "deff": effect, "deff_p": deff_p, "deff_c": deff_c, "rho": rho, "b_star": b_star,
        "n": n, "clusters": clusters, "n_eff": np.where(effect > 0, divide(n, effect), np.nan),
    }  # fmt: skip


def _meets_single_unit(sample: Sample) -> Bools:
    """The groups that have no design-based variance, for lack of a rule on single units."""
    design = sample.design
    if design.plan.singleunit != "fail" or design.replicates:
        return np.zeros(sample.groups.size, dtype=bool)
    return sample.groups.sum(np.any([stage.lonely[stage.stratum] for stage in design.stages], axis=0)) > 0
