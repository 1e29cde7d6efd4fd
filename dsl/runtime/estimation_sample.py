"""``e(sample)``. An estimate leaves its rows' numbers in a hidden column, which follows them about."""

from collections.abc import Iterable
from itertools import count

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.imputations import members
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.names import as_estimated
from sharestat.engine.result.result import Result

_PREFIX = f"{HIDDEN}row "
_SERIAL = count()


def numbered(data: Dataset, stored: Iterable[Dataset]) -> Dataset:
    """The data with their rows numbered. Earlier numberings stay if ``stored`` estimates need them."""
    rows, last = np.arange(len(data), dtype=float), _numbering(data)
    whole = f" of {len(data)}"  # the first rows of an earlier numbering are not that numbering
    if last and last.endswith(whole) and np.array_equal(data[last].values, rows):
        return data
    needed = {_numbering(own) for own in stored}
    unused = [name for name in data.columns if name.startswith(_PREFIX) and name not in needed]
    return data.drop(unused).assign({f"{_PREFIX}{next(_SERIAL)}{whole}": rows})


def follows_estimates(result: Result) -> bool:
    """Whether this was computed from earlier estimates, as by ``nlcom, post``, and so has their sample."""
    call = as_estimated(result).call
    return call is not None and "result" in call.arguments


def estimation_sample(estimates: Result, earlier: Dataset, data: Dataset) -> Floats | None:
    """1 in the rows that estimates on the ``earlier`` data used; None if these are other data."""
    used, name = _used(estimates), _numbering(earlier)
    if used is None or len(used) != len(earlier):
        remedy = "Mark the rows first, as in: generate used = !missing(y, x)"
        raise ShareError(
            "e(sample) is not supported for these estimates", remedy, "e(sample)", kind="unsupported"
        )
    if name is None or name not in data:
        return None
    return np.append(used, False)[np.nan_to_num(data[name].values, nan=-1).astype(np.intp)] * 1.0


def _numbering(data: Dataset) -> str | None:
    names = [name for name in data.columns if name.startswith(_PREFIX)]
    return max(names, key=lambda name: int(name.split()[1]), default=None)


def _used(result: Result) -> Bools | None:
    """Under Stata's conventions, as in e(N), the rows outside a subpopulation count."""
    if result.imputations and (design := design_of(result)) and (stacked := design.plan.imputations):
        used = np.zeros(len(design.data), dtype=bool)
        for rows, own in zip(members(design.data, stacked).values(), result.imputations, strict=True):
            if (part := _used(own)) is None or len(part) != len(used[rows]):
                return None
            used[rows] = part
        return used
    joint = result.joint
    if sample := getattr(getattr(joint and joint.model, "problem", None), "sample", None):
        whole = sample.design.conventions.incomplete_rows == "leave" and sample.design.domain is not None
        return sample.design.inside if whole else sample.rows
    if joint and joint.used:
        return joint.used()
    source = result.call.arguments.get("result") if result.call else None
    return None if source is None else _used(source)
