"""The selection methods, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints
from sharestat.engine.base.progress import track
from sharestat.engine.sampling import conditional, selection, sequential
from sharestat.engine.sampling.cube import cube


@dataclass(frozen=True)
class Method:
    words: str
    sizes: Literal["never", "optional", "always"]
    """Whether its probabilities are in proportion to a size."""
    repeats: bool = False
    """Whether a unit can be hit more than once."""
    ordered: bool = False
    """Whether it spreads the sample along the list."""


MethodName: TypeAlias = Literal[
    "srs", "systematic", "pps", "hits", "sampford", "brewer", "tille", "maxentropy", "pivotal", "poisson",
    "cube", "srswr", "ppswr",
]  # fmt: skip
METHODS: dict[str, Method] = {
    "srs": Method("simple random sampling", "never"),
    "systematic": Method("systematic sampling", "never", ordered=True),
    "pps": Method("systematic PPS with certainty units", "always", ordered=True),
    "hits": Method("systematic PPS with multiple hits", "always", repeats=True, ordered=True),
    "sampford": Method("Sampford's method", "always"),
    "brewer": Method("Brewer's method", "always"),
    "tille": Method("Tillé's elimination method", "always"),
    "maxentropy": Method("maximum entropy sampling", "always"),
    "pivotal": Method("the pivotal method", "optional", ordered=True),
    "poisson": Method("Poisson sampling", "optional"),
    "cube": Method("balanced sampling by the cube method", "optional"),
    "srswr": Method("simple random sampling with replacement", "never", repeats=True),
    "ppswr": Method("PPS with replacement", "always", repeats=True),
}
_BY_STRATUM: dict[str, Callable[[Floats, int, np.random.Generator], Ints]] = {
    "sampford": conditional.sampford,
    "maxentropy": conditional.maximum_entropy,
    "brewer": sequential.brewer,
    "tille": sequential.tille,
    "pivotal": sequential.pivotal,
}


def select(
    method: str,
    prob: Floats,
    stratum: Ints,
    n: Floats,
    rng: np.random.Generator,
    balance: Floats | None = None,
) -> Ints:
    """Ascending positions in a list of units sorted by stratum, one for each hit."""
    if method == "poisson":
        return np.flatnonzero(rng.random(len(prob)) < prob)
    n = n.astype(np.int64)
    if method == "srs":
        return selection.simple_random(stratum, n, rng)
    if method in ("srswr", "ppswr"):
        return selection.with_replacement(prob, stratum, n, rng)
    if method == "hits":
        return selection.systematic(prob, stratum, n, rng)
    certain = np.flatnonzero(prob >= 1)
    n = n - np.bincount(stratum[certain], minlength=len(n))
    if method in ("systematic", "pps"):
        chosen = [selection.systematic(np.where(prob < 1, prob, 0), stratum, n, rng)]
    else:
        chosen, edges = [], np.searchsorted(stratum, np.arange(len(n) + 1))
        for h in track(np.flatnonzero(n), "Drawing", int(np.count_nonzero(n))):
            units = edges[h] + np.flatnonzero(prob[edges[h] : edges[h + 1]] < 1)
            if balance is None:
                chosen.append(units[_BY_STRATUM[method](prob[units], int(n[h]), rng)])
            else:
                chosen.append(units[cube(prob[units], balance[units], rng)])
    return np.sort(np.concatenate([certain, *chosen]))
