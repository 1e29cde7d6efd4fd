"""What Stata, and the add-on `estpost`, keep in ``e()`` after an estimated table."""

from functools import cache, partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.result.result import Result

_PEARSON = {"F": "F_Pear", "df1": "df1_Pear", "df2": "df2_Pear", "p": "p_Pear", "chi2": "cun_Pear"}


def is_table(result: Result) -> bool:
    """Whether it is one estimated table, with no groups."""
    return result.call is not None and result.call.kind == "table" and not result.call.arguments["over"]


def table_entries(result: Result) -> dict[str, Any]:
    assert result.call is not None
    axes, repeat = _axes(result), result.call.repeat
    shape = len(next(iter(axes.values()))), -1
    entries: dict[str, Any] = {
        "Prop": lambda: repeat(share="cell", percent=False, tests=()).values["estimate"].reshape(shape),
        "Obs": np.reshape(result.values["n"], shape),
    }
    for (name, keys), size, matrix in zip(axes.items(), "rc", ("Row", "Col"), strict=False):
        codes = [key if isinstance(key, float) else np.nan for key in keys]
        entries |= {size: len(keys), matrix: np.array(codes), f"{matrix.lower()}var": name}
    if "pearson" in result.call.arguments["tests"][:1] or result.call.arguments["tests"] == "pearson":
        entries |= {stata: result.stats[name] for name, stata in _PEARSON.items() if name in result.stats}
    return entries


def posted_table(result: Result) -> dict[str, Any]:
    """Row vectors that run down each column of the table in turn, with the totals, on the printed scale."""
    assert result.call is not None
    call, axes = result.call, _axes(result)
    down, *across = ([*keys, None] for keys in axes.values())
    cells = [(row, column) for column in across[0] for row in down] if across else [(row,) for row in down]
    names = [":".join("Total" if key is None else level_text(key) for key in cell[::-1]) for cell in cells]

    @cache
    def table(share: str) -> Result:
        own = {"share": share, "tests": ()} | ({"percent": False} if share == "count" else {})
        return result if share == call.arguments["share"] else call.repeat(**own)

    def vector(share: str, column: str) -> Matrix:
        found: dict[tuple[Level | None, ...], Floats] = {}
        for part in filter(None, (table(share), table(share).totals)):
            found |= zip(
                zip(*map(part.levels.__getitem__, axes), strict=True), part.values[column], strict=True
            )
        return Matrix.of([found[cell] for cell in cells], ["y1"], names)

    columns = {"b": "estimate", "se": "se", "lb": "ci_low", "ub": "ci_high", "obs": "n"}
    shares = {"cell": "cell", "count": "count"} | ({"row": "row", "col": "column"} if across else {})
    entries = {name: partial(vector, call.arguments["share"], column) for name, column in columns.items()}
    return entries | {name: partial(vector, share, "estimate") for name, share in shares.items()}


def _axes(result: Result) -> dict[str, list[Level | None]]:
    return {name: list(dict.fromkeys(keys)) for name, keys in result.levels.items()}
