"""An orthonormal basis of the model matrix, in which year and year² are as easy to fit as any columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints

COLLINEAR = 3e-7
"""A column is dropped if the earlier ones leave less than this share of its spread. That is just above
the rounding of variables that were stored in single precision."""
_CHUNK_ENTRIES = 48_000


def chunks(rows: int, columns: int) -> Iterator[slice]:
    """Runs of rows that fit the processor's cache."""
    step = max(_CHUNK_ENTRIES // max(columns, 1), 1024)
    return (slice(start, start + step) for start in range(0, rows, step))


@dataclass(frozen=True, eq=False)
class Basis:
    """``z = mixing · (x − centre)``, with a row per column. A constant stays last, and stays 1."""

    kept: Ints
    """The columns that are not collinear with the constant and earlier ones."""
    centre: Floats
    mixing: Floats
    aliases: Floats
    """A row per dropped column: the combination of centred columns that is zero in the sample."""
    spread: Floats
    """Each column's root mean square about its centre."""

    @classmethod
    def of(cls, x: Floats, constant: bool) -> tuple[Basis, Floats]:
        """The basis, and z, which overwrites x."""
        size, rows = x.shape
        slopes = size - constant
        centre = np.zeros(size)
        if constant:
            centre[:slopes] = x[:slopes].mean(axis=1)
            x[:slopes] -= centre[:slopes, None]
        gram = x @ x.T / rows
        spread = np.sqrt(gram.diagonal())
        varies = spread > 1e-12 * np.abs(centre)
        kept, root = _independent(x[:slopes], gram[:slopes, :slopes], varies[:slopes])
        mixing = np.zeros((len(kept) + constant, size))
        scale = spread[kept]
        mixing[: len(kept), kept] = np.linalg.inv(root[:, kept] / scale).T / scale
        dropped = np.setdiff1d(np.arange(slopes), kept)
        aliases = np.eye(size)[dropped] - root[:, dropped].T @ mixing[: len(kept)]
        if constant:
            mixing[-1, -1], kept = 1, np.append(kept, slopes)
        for part in chunks(rows, size):
            x[: len(kept), part] = mixing @ x[:, part]
        return cls(kept, centre, mixing, aliases, spread), x[: len(kept)]

    @property
    def to_coefficients(self) -> Floats:
        """The matrix that turns coefficients on z into those on the kept columns of x."""
        matrix = self.mixing[:, self.kept].T.copy()
        if self.centre.any():
            matrix[-1] -= self.mixing @ self.centre
        return matrix

    def apply(self, x: Floats) -> Floats:
        """z for other rows, or for a derivative or contrast of rows."""
        return self.mixing @ self._centred(x)

    def estimable(self, x: Floats) -> Bools:
        """Whether ``x'β`` would be the same whichever collinear columns had been dropped."""
        centred = self._centred(x)
        scale = np.abs(self.aliases) @ (np.abs(centred) + (self.spread + 1e-6 * np.abs(self.centre))[:, None])
        return ~(np.abs(self.aliases @ centred) > 1e-5 * scale).any(axis=0)

    def _centred(self, x: Floats) -> Floats:
        return x - self.centre[:, None] * x[-1] if self.centre.any() else x


def _independent(x: Floats, gram: Floats, varies: Bools) -> tuple[Ints, Floats]:
    """The columns to keep, in order, and every column's coordinates in an orthonormal basis of those."""
    spread = np.sqrt(gram.diagonal())
    if not len(x):
        return np.arange(0), gram
    if varies.all() and np.linalg.eigvalsh(gram / spread / spread[:, None])[0] > 1e-6:
        return np.arange(len(x)), np.linalg.cholesky(gram).T
    # Squaring would lose half the digits, so take the triangle of a QR decomposition, a chunk at a time.
    triangle: Any = np.empty((0, len(x)))
    for part in chunks(x.shape[1], len(x) // 8):
        triangle = np.linalg.qr(np.vstack([triangle, x[:, part].T]), mode="r")
    triangle /= np.sqrt(x.shape[1])
    kept: list[int] = []
    axes = np.zeros((len(x), len(triangle)))
    for column in np.flatnonzero(varies):
        rest, known = triangle[:, column], axes[: len(kept)]
        for _ in range(2):
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > COLLINEAR * spread[column]:
            axes[len(kept)] = rest / length
            kept.append(int(column))
    return np.array(kept, dtype=np.intp), axes[: len(kept)] @ triangle
