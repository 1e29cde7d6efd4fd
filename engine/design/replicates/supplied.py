"""Replicate weights that come with the data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import inf, isfinite
from typing import TYPE_CHECKING

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.replicates.variance import Replication, Source

if TYPE_CHECKING:
    from sharestat.engine.design.design import Design

METHODS = {"brr": "BRR", "jackknife": "jackknife", "bootstrap": "bootstrap", "sdr": "SDR"}
_DEPENDENT = 1e-10
"""A column depends on the earlier ones if less than this share of its sum of squares is its own."""


@dataclass(frozen=True)
class ReplicateWeights:
    """Variables that hold replicate weights: ``Design(frame, weight="w", replicates=ReplicateWeights(...))``.

    The variance is ``scale · Σ rscales_r (θ_r − centre)²``. For R replicates the scale defaults to
    ``1/(R(1 − fay)²)`` for ``brr``, ``4/R`` for ``sdr``, ``bsn/(R − 1)`` for ``bootstrap``, and for
    ``jackknife`` to ``(R − 1)/R``, or to 1 if ``rscales`` or ``strata`` are given. The centre is the mean
    of the replicates, or with ``mse`` the full sample's estimate.

    ``variables`` names the weights, ``method`` is their type, and ``fay`` is Fay's factor for BRR. With
    ``multipliers`` they multiply the weight. ``df`` replaces the rank of the weights less one.
    """

    variables: Sequence[str]
    method: str
    _: KW_ONLY
    fay: float = 0.0
    scale: float | None = None
    rscales: Sequence[float] = ()
    """A factor for each replicate, or one for all."""
    mse: bool = False
    bsn: int = 1
    """The number of bootstrap samples that each weight is the mean of."""
    strata: Sequence[float] = ()
    """Each jackknife replicate's stratum. Replicates are then centred within strata, as Stata does, and
    ``rscales`` default to ``(n − 1)/n`` for a stratum of n replicates."""
    multipliers: bool = False
    """Whether the variables multiply the weight, and are not weights themselves."""
    df: float | None = None
    """By default the rank of the weights less one, as in R's survey."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", names_of(self.variables))
        for name in ("rscales", "strata"):
            values = tuple(np.atleast_1d(np.asarray(getattr(self, name), dtype=float)).tolist())
            object.__setattr__(self, name, values * len(self.variables) if len(values) == 1 else values)
        self._check_names()
        self._check_numbers()

    @classmethod
    def as_in_stata(
        cls,
        variables: Sequence[str],
        method: str,
        *,
        fay: float = 0.0,
        bsn: int = 1,
        multiplier: Sequence[float] = (),
        strata: Sequence[float] = (),
        fpc: Sequence[float] = (),
        mse: bool = False,
    ) -> ReplicateWeights:
        """What ``svyset`` declares. Stata's bootstrap divides by R, and its bootstrap and SDR use z.

        ``multiplier``, ``strata`` and ``fpc`` have a value per replicate, or one for all. An fpc is a
        sampling rate, or for the jackknife the stratum's number of units.
        """
        plain = cls(variables, method, fay=fay, bsn=bsn, rscales=multiplier, strata=strata, mse=mse)
        count, sizes = len(plain.variables), plain._stratum_sizes()
        df = {"jackknife": count - max(len(set(plain.strata)), 1), "brr": count - 1}.get(method, inf)
        plain = replace(plain, df=df or None, scale=bsn / count if method == "bootstrap" else None)
        if not len(fpc):
            return plain
        given = np.asarray(fpc, dtype=float)
        if len(given) not in (1, count) or not ((given >= 0) & ((given <= 1) | (given >= sizes.max()))).all():
            remedy = "Give one sampling rate or population count, or one for each replicate."
            raise ShareError("the fpc does not fit the replicate weights", remedy, "fpc")
        rates = np.where(given <= 1, given, sizes / np.maximum(given, 1))
        return replace(plain, scale=plain.overall_scale, rscales=(plain.factors * (1 - rates)).tolist())

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def overall_scale(self) -> float:
        """The scale, as given or as the method implies."""
        count = len(self.variables)
        implied = {
            "brr": 1 / (count * (1 - self.fay) ** 2),
            "jackknife": 1.0 if self.rscales or self.strata else (count - 1) / count,
            "bootstrap": self.bsn / (count - 1),
            "sdr": 4 / count,
        }
        return implied[self.method] if self.scale is None else self.scale

    @property
    def factors(self) -> Floats:
        """The ``rscales``, as given or as the strata imply."""
        if self.rscales or not self.strata:
            return np.array(self.rscales or [1.0] * len(self.variables))
        return 1 - 1 / self._stratum_sizes()

    def describe(self) -> str:
        details = [f"Fay {self.fay:g}"] * bool(self.fay) + ["mse"] * self.mse
        words = f"{len(self.variables):,} {METHODS[self.method]} replicate weights"
        return f"{words} ({', '.join(details)})" if details else words

    def renamed(self, names: Mapping[str, str]) -> ReplicateWeights:
        return replace(self, variables=[names.get(name, name) for name in self.variables])

    def bind(self, design: Design) -> Replication:
        columns = [design.data.numeric(name) for name in self.variables]
        start = starting_weights(design)
        rows = np.nan_to_num(start) != 0

        def weights(number: int) -> Floats:
            values = np.where(np.isnan(columns[number]), 0.0, columns[number])
            return values * start if self.multipliers else np.where(np.isnan(start), np.nan, values)

        source = Source(
            weights=weights,
            scales=self.overall_scale * self.factors,
            df=self.df
            or design.plan.df
            or max(_rank(columns, rows, start if self.multipliers else None) - 1, 0),
            mse=self.mse,
            strata=np.unique(self.strata, return_inverse=True)[1] if self.strata else None,
            notes=(*self._doubts(columns, start, rows), *self._wrong_scale(columns, start, rows)),
        )
        return Replication(design, source)

    def _stratum_sizes(self) -> Floats:
        sizes = Counter(self.strata)
        return np.array([sizes[stratum] for stratum in self.strata] or [len(self.variables)], dtype=float)

    def _check_names(self) -> None:
        if self.method not in METHODS:
            raise unknown("type of replicates", str(self.method), METHODS)
        if len(self.variables) < 2:
            cause = f"{counted(len(self.variables), 'replicate weight')} cannot give a variance"
            raise ShareError(cause, "Name them all, for example with a wildcard.", "replicates")
        if twice := [name for name, times in Counter(self.variables).items() if times > 1]:
            raise ShareError(f"the replicate weight {twice[0]} is given twice", "Name it once.", twice[0])
        owners = {
            "fay": (self.fay, "brr"),
            "bsn": (self.bsn != 1, "bootstrap"),
            "strata": (self.strata, "jackknife"),
        }
        for name, (given, method) in owners.items():
            if given and self.method != method:
                raise ShareError(f"{name} applies only to {method} replicates", "Leave it out.", name)

    def _check_numbers(self) -> None:
        check_fay(self.fay)
        for name, value in {"scale": self.scale, "bsn": self.bsn, "df": self.df}.items():
            if value is not None and not (value > 0 and (isfinite(value) or name == "df")):
                raise ShareError(f"{name} is {value:g}", "Give a positive number.", name)
        for name, values in {"rscales": self.rscales, "strata": self.strata}.items():
            if values and (len(values) != len(self.variables) or not np.isfinite(values).all()):
                cause = f"{name} has {counted(len(values), 'value')} for {len(self.variables):,} replicates"
                raise ShareError(cause, "Give a number for each replicate, or one for all.", name)
        if self.factors.min() < 0 or not self.factors.any():
            remedy = "Give rscales that are positive, or zero for a replicate that does not count."
            raise ShareError("the replicates' factors are negative or all zero", remedy, "rscales")

    def _doubts(self, columns: Sequence[Floats], start: Floats, rows: Bools) -> list[str]:
        """Notes on missing values, and on columns that do not look like replicates of the weight."""
        start, names = start[rows], np.array(self.variables)
        facts = []
        for column in columns:
            values = column[rows] * start if self.multipliers else column[rows]
            copy = np.allclose(values, start, rtol=1e-7, atol=0)
            facts.append((np.nansum(values) / start.sum(), np.isnan(values).sum(), (values < 0).any(), copy))
        totals, missing, negative, same = map(np.array, zip(*facts, strict=True))
        notes = []
        if missing.any():
            notes.append(
                f"{missing.sum() / len(start) / len(columns):.2%} of the replicate weights are missing "
                f"(up to {missing.max() / len(start):.2%}, in {names[missing.argmax()]}), and count as zero."
            )
        if not 0.5 < (typical := float(np.median(totals))) < 2:
            notes.append(
                f"The replicate weights sum to about {typical:.3g} times the weight's total. Check that they "
                "belong to this weight, and that the option multipliers is given only for factors."
            )
        spread = max(8 * float(np.median(np.abs(totals - typical))), 0.5 * abs(typical))
        odd = (np.abs(totals - typical) > spread) | (totals < 0.1 * typical)
        for chosen, reason in (
            (odd, "a total far from the others'"),
            (same & (self.factors > 0), "the same as the full weight"),
            (negative, "negative values"),
        ):
            if chosen.any():
                notes.append(f"May not be a replicate weight ({reason}): {listing(names[chosen], 5)}.")
        return notes

    def _wrong_scale(self, columns: Sequence[Floats], start: Floats, rows: Bools) -> list[str]:
        """A note if the weights show that the method's usual scale is not theirs."""
        if self.scale is not None or self.rscales or self.strata or self.fay:
            return []
        ratios = np.array([c[rows] if self.multipliers else c[rows] / start[rows] for c in columns[:5]])
        if self.method == "brr" and np.mean(ratios > 0) > 0.95:
            return ["Hardly a replicate weight is zero, as with Fay's method. If so, give its factor in fay."]
        if self.method == "jackknife" and np.mean(np.abs(ratios - 1) < 1e-6) > 0.4:
            return [
                "Many rows keep their weight in a replicate, as in a stratified jackknife, for which the "
                "scale (R − 1)/R is wrong. Give the scale or rscales from the data's manual."
            ]
        return []


def check_fay(fay: float) -> None:
    if not (0 <= fay <= 2 and fay != 1):
        raise ShareError(f"Fay's factor is {fay:g}", "Give a number from 0 to below 1, such as 0.5.", "fay")


def starting_weights(design: Design) -> Floats:
    """The weights before any adjustment, missing where there is none."""
    if steps := design.plan.adjustments:
        return design.data.numeric(steps[0].start)
    return np.where(design.weighted, design.weights, np.nan)


def _rank(columns: Sequence[Floats], rows: Bools, times: Floats | None) -> int:
    """The number of columns that do not depend on earlier ones, by Cholesky's method on their products."""
    chosen, count = np.flatnonzero(rows), len(columns)
    gram = np.zeros((count, count))
    for part in np.array_split(chosen, 1 + len(chosen) * count // 2_000_000):
        block = np.nan_to_num(np.array([column[part] for column in columns]), copy=False)
        block = block if times is None else block * times[part]
        gram += block @ block.T
    factor, rank = np.zeros_like(gram), 0
    for j in range(count):
        own = gram[j, j:] - factor[:rank, j] @ factor[:rank, j:]
        if own[0] > _DEPENDENT * gram[j, j]:
            factor[rank, j:] = own / np.sqrt(own[0])
            rank += 1
    return rank
