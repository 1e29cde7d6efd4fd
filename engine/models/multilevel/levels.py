"""The levels of a multilevel model: their groups, random effects and weights, and the design that follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias, get_args

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.notes import Note
from sharestat.engine.data.codes import first_rows
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan, Stage
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.models.absorbing import is_nested
from sharestat.engine.models.grouped import without_survey
from sharestat.engine.models.model import shifted_data
from sharestat.engine.models.multilevel.covariances import Covariance, Structure
from sharestat.engine.models.problem import Problem, group_codes
from sharestat.engine.result.names import CONSTANT
from sharestat.engine.terms.encoding import Encoding, Values
from sharestat.engine.terms.grammar import Predictors, terms_of, variables_of

Scaling = Literal["none", "size", "effective", "gk", "carry"]
_MOST_EFFECTS = 12


@dataclass(frozen=True)
class RandomLevel:
    """The random effects of each ``group``: a ``constant`` unless that is false, and any ``slopes``.

    Their ``covariance`` is ``independent``, ``unstructured``, ``exchangeable`` or ``identity``. ``weight``
    names the group's sampling weight, given any groups above it.
    """

    group: str
    slopes: Predictors = ()
    covariance: Covariance = "independent"
    constant: bool = True
    weight: str | None = None


Levels: TypeAlias = str | RandomLevel | Sequence[str | RandomLevel]


def levels_of(levels: Levels) -> list[RandomLevel]:
    """The top level first. A name alone is a random intercept."""
    given = [levels] if isinstance(levels, str | RandomLevel) else list(levels)
    every = [own if isinstance(own, RandomLevel) else RandomLevel(own) for own in given]
    if not every or len({own.group for own in every}) < len(every):
        raise ShareError("the model needs each of its levels once", "Name the groups, the largest first.")
    return every


def variables_in(levels: Sequence[RandomLevel], data: Dataset) -> tuple[str, ...]:
    names = ([own.group, *variables_of(terms_of(own.slopes, data)), own.weight] for own in levels)
    return tuple(name for own in names for name in own if name)


def level_design(design: Design, levels: Sequence[RandomLevel]) -> tuple[Design, list[str]]:
    """The design whose units hold whole top-level groups, since only those have independent scores."""
    if (data := shifted_data(design, design.data, variables_in(levels, design.data))) is not design.data:
        design = design.with_data(data)  # a slope's lags
    plan, rules, top = design.plan, design.conventions, levels[0].group
    if rules.weights == "aweight" and plan.weight:
        raise ShareError("a multilevel model cannot take aweights", "Use pweights or fweights.", plan.weight)
    if rules.variance == "model" and not any(own.weight for own in levels):
        return design, []
    if rules.survey and plan == Plan() and not any(own.weight for own in levels):
        return without_survey(design), []
    used = design.weighted & ~design.data[top].missing
    rows = np.flatnonzero(used if design.domain is None else used & design.domain)
    groups, stage = group_codes(design.data, [top], rows), design.stages[0]
    if (plan.replicates and not plan.stages[0].ids) or (
        plan.stages[0].cluster and is_nested(groups, stage.unit[rows])
    ):
        if not plan.adjustments or plan.replicates:
            return design, []
        return design.with_plan(adjustments=()), ["Standard errors take the adjusted weights as fixed."]
    if not is_nested((stage.unit[rows], stage.units), groups[0]):
        remedy = "Add the clusters as a level, or declare clusters that hold whole groups."
        raise ShareError(f"the groups of {top} and the clusters cut across each other", remedy, top)
    # Strata that hold several whole groups still apply. Those within a group, or of one, do not.
    strata = is_nested(groups, stage.stratum[rows]) and not plan.stages[0].cluster
    strata = strata and bool((np.bincount(stage.stratum[rows][first_rows(*groups)]) != 1).all())
    stages = (Stage(strata=plan.stages[0].strata if strata else (), cluster=top),)
    over_groups = Plan(weight=plan.weight, prob=plan.prob, stages=stages)
    simple = Design.of(design.data, over_groups, replace(rules, variance="design"))
    text = f"Standard errors come from the spread between the groups of {top}, which hold the design's units."
    return simple.restrict(used).where(design.domain), [text] if plan.stages[0].ids or plan.replicates else []


@dataclass(frozen=True, eq=False)
class Tier:
    """One level in the estimation sample."""

    name: str
    codes: Ints
    """Each row's group."""
    parent: Ints
    """Each group's group at the level above; 0 at the top."""
    weights: Floats
    """Each group's, given its parent."""
    z: Floats
    """What the random effects multiply, a row each."""
    encoding: Encoding
    structure: Structure

    @property
    def size(self) -> int:
        return len(self.parent)

    @property
    def effects(self) -> list[str]:
        return [f"{column.name}[{self.name}]" for column in self.encoding.columns]


@dataclass(frozen=True, eq=False)
class Hierarchy:
    tiers: Sequence[Tier]
    """The top one first."""
    weights: Floats
    """Each row's, given its group."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem, levels: Sequence[RandomLevel], scale: Scaling | None) -> Hierarchy:
        """A survey design's weight is the product of all levels' weights. Any other is the rows' own."""
        design, tiers = problem.sample.design, list[Tier]()
        weights = design.weights[problem.rows]
        if (weights < 0).any():
            raise ShareError(
                "a multilevel model cannot take negative weights", "Calibrate with bounds above 0."
            )
        for number, level in enumerate(levels):
            tiers.append(_tier(problem, level, [own.group for own in levels[: number + 1]], tiers))
            if design.conventions.survey and (design.plan.weight or design.plan.prob):
                weights = weights / tiers[-1].weights[tiers[-1].codes]
        return _scaled(design, cls(tiers, weights), levels, scale)

    @cached_property
    def group_weights(self) -> list[Floats]:
        """For each level, the product of its groups' weights and those above."""
        products = [np.ones(1)]
        for tier in self.tiers:
            products.append(tier.weights * products[-1][tier.parent])
        return products[1:]

    @cached_property
    def overall_weights(self) -> Floats:
        return self.weights * self.group_weights[-1][self.tiers[-1].codes]

    @cached_property
    def parts(self) -> list[slice]:
        """Each level's place among the parameters λ."""
        ends = np.cumsum([0, *(len(tier.structure.basis) for tier in self.tiers)])
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def roots(self, lambdas: Floats) -> list[Floats]:
        return [tier.structure.root(lambdas[part]) for tier, part in zip(self.tiers, self.parts, strict=True)]

    def to_top(self, number: int, values: Floats) -> Floats:
        """Rows of values for one level's groups, added up in each top-level group."""
        for tier, above in zip(self.tiers[number:0:-1], self.tiers[:number][::-1], strict=True):
            values = np.array([np.bincount(tier.parent, row, above.size) for row in values])
        return values

    def times(self, multipliers: Floats) -> Hierarchy:
        """With each top-level group's weight multiplied, as in a replicate."""
        top, *others = self.tiers
        return replace(self, tiers=[replace(top, weights=top.weights * multipliers), *others])


def _tier(problem: Problem, level: RandomLevel, names: Sequence[str], above: Sequence[Tier]) -> Tier:
    data, rows, name = problem.data, problem.rows, level.group
    codes, size = group_codes(data, names, rows)
    if size < 2 or (above and size == above[-1].size):
        cause = f"{name} has a single group" + (f" in each of {above[-1].name}" if above else "")
        raise EmptySampleError(cause, "Name the largest groups first, and each level once.", name)
    first, weights = first_rows(codes, size), np.ones(size)
    if level.weight:
        given = data.numeric(level.weight)[rows]
        weights = given[first]
        if (given <= 0).any() or (np.abs(given - weights[codes]) > 1e-7 * given).any():
            cause = f"the weight {level.weight} must be positive, and constant within {name}"
            raise ShareError(cause, "Give the group's own weight here, and the rows' apart.", level.weight)
    encoding = Encoding.of(terms_of(level.slopes, data), data, rows, level.constant)
    if not 0 < len(encoding.columns) <= _MOST_EFFECTS:
        cause = (
            f"{name} has {len(encoding.columns)} random effects, and a level takes from 1 to {_MOST_EFFECTS}"
        )
        raise ShareError(cause, f"Keep {CONSTANT}, and few slopes.", name)
    z = encoding.matrix(Values(data, rows, len(codes)))
    parent = above[-1].codes[first] if above else np.zeros(size, dtype=np.intp)
    tier = Tier(name, codes, parent, weights, z, encoding, Structure.of(level.covariance, z, name))
    if len(z) > 1:
        _require_identified(tier)
    return tier


def _require_identified(tier: Tier) -> None:
    """Each parameter must change the covariance ``ZGZ'`` of some group's rows in a way of its own."""
    products = np.array([[np.bincount(tier.codes, one * other) for other in tier.z] for one in tier.z])
    changes = np.tensordot(tier.structure.changes(tier.structure.start), products, 1)
    overlaps = np.linalg.eigvalsh(np.einsum("aijg,bjig->ab", changes, changes))
    if overlaps[0] < 1e-13 * overlaps[-1]:
        cause = f"the data cannot tell the variances and covariances of {tier.name} apart"
        raise EmptySampleError(
            cause, "A random slope's variable should vary within groups.", tier.name, kind="singular"
        )


def _scaled(
    design: Design, hierarchy: Hierarchy, levels: Sequence[RandomLevel], scale: Scaling | None
) -> Hierarchy:
    """The rows' weights are exponents within a group, so their scale matters (Pfeffermann et al. 1998)."""
    if scale not in (None, *get_args(Scaling)):
        raise unknown("scaling", str(scale), get_args(Scaling))
    *above, tier = hierarchy.tiers
    weights, rules, notes = hierarchy.weights, design.conventions, list[str]()
    if not (design.plan.weight or design.plan.prob) or rules.frequencies:
        if scale not in (None, "none"):
            raise ShareError("there are no sampling weights to scale", "Leave the scaling out.", "pwscale")
        return hierarchy
    sizes, totals = np.bincount(tier.codes), np.bincount(tier.codes, weights)
    scale = scale or ("carry" if rules.survey else "none")
    if scale == "carry" and not levels[-1].weight:
        return _carried(hierarchy, levels)
    scale = "size" if scale == "carry" else scale
    if scale == "none" and not 0.5 < weights.mean() < 2:
        text = (
            f"The rows' weights average {weights.mean():,.4g} and are not rescaled, so the model takes "
            "each row for that many, which biases the variance between groups. pwscale(size) is usual."
        )
        notes.append(Note(text, "weight scale"))
    elif scale == "gk":
        tier, weights = replace(tier, weights=tier.weights * totals / sizes), np.ones(len(weights))
    elif scale != "none":
        wanted = sizes if scale == "size" else totals**2 / np.bincount(tier.codes, weights**2)
        weights = weights * (wanted / totals)[tier.codes]
        size = "size" if scale == "size" else "effective size"
        notes.append(f"The rows' weights are scaled to add up to each group's {size}.")
    if all((own.weights == 1).all() for own in (*above, tier)):
        notes.append("The groups have no weights of their own, and so count alike.")
    return Hierarchy([*above, tier], weights, tuple(notes))


def _carried(hierarchy: Hierarchy, levels: Sequence[RandomLevel]) -> Hierarchy:
    """Weights average 1 in each group, and their mean becomes the group's weight, up to a level that has its
    own.

    Scaling alone would take away all that is constant in a group, which in a panel is the whole weight.
    """
    tiers, codes = list(hierarchy.tiers), hierarchy.tiers[-1].codes
    means = np.bincount(codes, hierarchy.weights) / np.bincount(codes)
    weights = hierarchy.weights / means[codes]
    for number in reversed(range(len(tiers))):
        if levels[number].weight:
            break
        parent = tiers[number].parent
        own, means = means, np.bincount(parent, means) / np.bincount(parent)
        tiers[number] = replace(tiers[number], weights=own / means[parent])
    return Hierarchy(
        tiers, weights, ("A group's weight is the mean of its members', which are scaled to its size.",)
    )
