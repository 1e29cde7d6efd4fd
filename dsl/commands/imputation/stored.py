"""What Stata's mi commands leave in ``r()`` and ``e()``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.dsl.runtime.stored_imputations import IMPUTED, PASSIVE, REGULAR, STYLE
from sharestat.engine.base.arrays import divide
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.stacked import mark_of
from sharestat.engine.design.imputations import members
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.result.result import Result


def count_of(data: Dataset) -> int:
    """The number of imputations."""
    return len(members(data, stacked)) if (stacked := mark_of(data)) else 0


def original_of(data: Dataset) -> Dataset:
    """The original rows, or else those of the first imputation."""
    if (stacked := mark_of(data)) is None:
        return data
    return data.take(data[stacked.variable].factor[0] == 0)


def description_values(data: Dataset) -> dict[str, Any]:
    """``r()`` of ``mi describe`` and ``mi query``."""
    marks, original = data.characteristics, original_of(data)
    complete = int(original.complete(name for name in marks.get(IMPUTED, "").split() if name in data).sum())
    lists = {"ivars": IMPUTED, "pvars": PASSIVE, "rvars": REGULAR}
    return {name: marks.get(key, "") for name, key in lists.items()} | {
        "style": "flong" if STYLE in marks or mark_of(data) else "",
        "M": count_of(data),
        "N_complete": complete,
        "N_incomplete": len(original) - complete,
        "update": 0,
    }


def imputing_values(summary: Result, names: Sequence[str], data: Dataset, added: int) -> dict[str, Any]:
    """``r()`` of ``mi impute``, from its table of counts."""
    rows = [list(summary.terms).index(name) for name in names]
    observed, imputed, left = (
        np.asarray(summary.values[column], dtype=float)[rows]
        for column in ("observed", "estimate", "inapplicable")
    )
    counts = {"N": observed + imputed + left, "N_complete": observed, "N_incomplete": imputed + left}
    matrices = {
        name: Matrix.of(row[None], ["r1"], names) for name, row in (counts | {"N_imputed": imputed}).items()
    }
    return matrices | {"M": count_of(data), "M_add": added, "k_ivars": len(names), "ivars": " ".join(names)}


def pooled_values(result: Result, command: str) -> dict[str, Any]:
    """The part of ``e()`` that ``mi estimate`` adds. Matrices are there as functions."""
    m, stats = len(result.imputations), result.stats
    values: dict[str, Any] = {"mi": "mi", "prefix_mi": "mi estimate", "cmd_mi": command, "M_mi": m}
    names = {"N_mi": "n", "F_mi": "F", "p_mi": "p", "df_m_mi": "df1", "df_r_mi": "df2", "df_c_mi": "df"}
    values |= {name: stats[own] for name, own in names.items() if own in stats}
    joints = [own.joint for own in result.imputations if own.joint]
    if result.joint is None or "fmi" not in result.values or len(result) != len(result.joint.names):
        return values
    posted, df, fmi = Posted(result), np.asarray(result.values["df"]), np.asarray(result.values["fmi"])
    values |= {"b_mi": lambda: posted.matrix({"y1": posted.estimate}, {"y1": 0}), "V_mi": posted.covariance}
    rows = {"df_mi": df, "fmi_mi": fmi, "re_mi": 1 / (1 + fmi / m)}
    if (known := np.isfinite(fmi)).any():
        values |= {"df_min_mi": df[known].min(), "df_max_mi": df[known].max(), "df_avg_mi": df[known].mean()}
        values["fmi_max_mi"] = fmi[known].max()
    if len(joints) == m and all(list(joint.names) == list(result.joint.names) for joint in joints):
        within = np.mean([joint.covariance for joint in joints], axis=0)
        between = np.atleast_2d(np.cov([joint.estimate for joint in joints], rowvar=False))
        rows["rvi_mi"] = (1 + 1 / m) * divide(between.diagonal(), within.diagonal())
        values |= {"W_mi": lambda: _square(posted, within), "B_mi": lambda: _square(posted, between)}
        values["rvi_avg_mi"] = lambda: (1 + 1 / m) * np.trace(between @ np.linalg.pinv(within)) / len(within)
    return values | {name: lambda row=row: posted.matrix({"r1": row}, {}) for name, row in rows.items()}


def _square(posted: Posted, matrix: np.ndarray) -> Matrix:
    names, places = zip(*posted.columns, strict=True)
    return Matrix.of(np.pad(matrix, (0, 1))[np.ix_(places, places)] / posted.unit**2, names, names)
