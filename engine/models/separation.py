"""Rows whose outcome a single column settles. As in Stata, the model is fitted without them."""

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import counted
from sharestat.engine.base.notes import Note
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.models.specification import Specification
from sharestat.engine.terms.encoding import Encoding, Rows


def predicted_perfectly(
    model: Specification, encoding: Encoding, x: Floats, y: Floats, explained: list[int], notes: list[str]
) -> Bools:
    """The rows whose outcome one column or base level settles alone, so that its coefficient is infinite.

    The positions of those columns are added to ``explained``, and a note on each to ``notes``.
    """
    certain = np.zeros(len(y), dtype=bool)
    unbounded = model.link.power is None if model.family.name == "binomial" else False
    zeros = model.link.power == 0 and model.family.name in ("binomial", "poisson", "nbinomial")
    if not (unbounded or zeros):
        return certain
    ends = {"failure" if model.family.name == "binomial" else "zero": y != 0}
    ends |= {"success": y != 1} if unbounded else {}
    candidates = [
        (column.name, [position]) for position, column in enumerate(encoding.columns) if column.parts
    ]
    for base in (r for r in encoding.references if len(r.parts) == 1 and encoding.constant):
        factor = base.parts[0][0]
        own = [i for i, c in enumerate(encoding.columns) if len(c.parts) == 1 and factor in c.levels]
        candidates += [(base.name, [*own, -1])] if len(own) == len(encoding.levels[factor]) - 1 > 0 else []
    # A few rows of each outcome clear most columns, without a pass over the data.
    probes = {end: np.flatnonzero(others[:20_000]) for end, others in ends.items()}
    found = True
    while found:
        found = False
        for name, positions in candidates:
            for end, others in ends.items():
                if _column(x, positions, probes[end][~certain[probes[end]]]).any():
                    continue
                column = np.where(certain, 0.0, _column(x, positions, slice(None)))
                marked = column != 0
                one_sign = column.min() >= 0 or column.max() <= 0
                if marked.any() and one_sign and not (marked & others).any():
                    certain, found = certain | marked, True
                    explained += positions if len(positions) == 1 else []
                    text = (
                        f"Separation: {name} != 0 predicts {end} perfectly, so it is omitted and "
                        f"{counted(marked.sum(), 'row')} not used."
                    )
                    notes.append(Note(text, "separation", name))
                    if any(not (rest & ~certain).any() for rest in ends.values()):
                        cause = f"separation: {name} predicts {model.outcome} perfectly"
                        remedy = "Its coefficient would be infinite. Leave it out, or merge its levels."
                        raise EmptySampleError(cause, remedy, name.rpartition(".")[2])
    return certain


def _column(x: Floats, positions: list[int], rows: Rows) -> Floats:
    """One column, or the indicator of a base level: the last of the columns less the others."""
    return x[positions[-1], rows] - sum(x[position, rows] for position in positions[:-1])
