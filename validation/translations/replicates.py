"""Replicates in R: svrepdesign for supplied weights, and R's own weights for built ones."""

from weakref import WeakKeyDictionary

import numpy as np

from sharestat.engine.base.arrays import Ints
from sharestat.engine.design.design import Design
from sharestat.engine.design.replicates.resampling import UNIT, Resampling
from sharestat.engine.design.replicates.schemes import Bootstrap, HalfSamples, PoissonBootstrap, Scheme
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.validation.registry import UncheckedError, translates
from sharestat.validation.rscript import Code, RScript, call

_MOST_WEIGHTS = 150_000_000
_FLAT: WeakKeyDictionary[Scheme, Ints] = WeakKeyDictionary()
"""Each scheme's matrix as one vector, which is then sent to R only once."""


@translates(ReplicateWeights)
def supplied(r: RScript, weights: ReplicateWeights, design: Design) -> Code:
    r.use("design", "replicates")
    options = {
        name: getattr(weights, name) for name in ("method", "fay", "scale", "bsn", "multipliers", "mse", "df")
    }
    return call(
        "supplied_replicates",
        Code("design"),
        r.frame(design.data, weights.variables),
        rscales=weights.rscales or None,
        strata=weights.strata or None,
        **options,
    )


@translates(Resampling)
def built(r: RScript, recipe: Resampling, design: Design) -> Code:
    r.use("design", "replicates")
    scheme, unit = recipe.scheme_on(design)
    if len(scheme.scales) * len(design.data) > _MOST_WEIGHTS:
        raise UncheckedError(f"R cannot hold {len(scheme.scales):,} replicates of {len(design.data):,} rows")
    units, stage, inside = scheme.units, design.stages[0], design.inside
    intact = (
        not stage.pps
        and np.array_equal(stage.sampled, units.sampled)
        and np.array_equal(stage.rate, units.rate)
        and np.array_equal(stage.stratum[inside], units.stratum[unit[inside]])
    )
    follows_rows = recipe.scheme is None and recipe.method == "jackknife" and not stage.pps
    return call(
        "built_replicates",
        Code("design"),
        unit=None if follows_rows else r.column(design.data[UNIT] if recipe.scheme else unit),
        sampled=None if intact else r.column(units.sampled),
        rate=None if intact else r.column(units.rate),
        rule=units.rule,
        mse=recipe.mse,
        within_strata=recipe.within_strata,
        scheme=Code(f"function(psus) {_scheme_code(r, scheme, recipe)}"),
    )


def _scheme_code(r: RScript, scheme: Scheme, recipe: Resampling) -> Code:
    if scheme not in _FLAT:
        matrix = scheme.counts if isinstance(scheme, Bootstrap) else getattr(scheme, "signs", np.empty(0))
        _FLAT[scheme] = matrix.ravel()
    if isinstance(scheme, PoissonBootstrap):
        return call(
            "poisson_scheme", Code("psus"), counts=r.column(_FLAT[scheme]), prob=r.column(scheme.prob)
        )
    if isinstance(scheme, Bootstrap):
        return call("bootstrap_scheme", Code("psus"), counts=r.column(_FLAT[scheme]))
    if isinstance(scheme, HalfSamples):
        return call(
            "brr_scheme",
            Code("psus"),
            signs=r.column(_FLAT[scheme]),
            column=r.column(scheme.column),
            first_half=r.column(scheme.in_first_half),
            fay=recipe.fay,
        )
    return call("jackknife_scheme", Code("psus"))
