"""An estimation result as Stata stores it: ``e()``, ``r(table)``, ``_b[]`` and ``_se[]``."""

from functools import cached_property
from typing import Any

import numpy as np

from sharestat.dsl.expressions.matrices import Matrix
from sharestat.dsl.runtime.posted_tables import is_table, table_entries
from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import level_text
from sharestat.engine.postestimation.names import as_estimated
from sharestat.engine.result.result import Result

_NAMES = {
    "n": "N", "population": "N_pop", "strata": "N_strata", "psus": "N_psu", "df": "df_r", "df1": "df_m",
    "n_subpop": "N_sub", "population_subpop": "N_subpop", "clusters": "N_clust", "replicates": "N_reps",
}  # fmt: skip


class Posted:
    """Scripts pick columns by number, so they are Stata's: a model's base and omitted terms have one each.

    As in Stata, ``e(b)`` holds proportions even where percentages were printed.
    """

    def __init__(self, result: Result) -> None:
        if result.joint is None:
            raise ShareError("this result has no stored estimates", "`export results` writes any table.")
        self.result, self.joint = result, result.joint
        self.shown = result.values if len(result) == len(self.joint.names) else {}
        self.transformed = not np.array_equal(
            self.shown.get("estimate", ()), self.joint.estimate, equal_nan=True
        )
        self.call = as_estimated(result).call
        arguments = self.call.arguments if self.call else {}
        counts = any(value == "count" for value in arguments.values() if isinstance(value, str))
        self.unit = 100 if arguments.get("percent") and not counts else 1

    @property
    def estimate(self) -> Floats:
        return self.joint.estimate / self.unit

    @cached_property
    def se(self) -> Floats:
        if self.transformed or "se" not in self.shown:
            return np.sqrt(np.diag(self.joint.covariance)) / self.unit
        return np.asarray(self.shown["se"]) / self.unit

    @cached_property
    def columns(self) -> list[tuple[str, int]]:
        """Each column's name and place among the estimates; -1 for a base or omitted term."""
        from sharestat.engine.postestimation.names import fit_of

        fit = fit_of(self.result)
        if fit is None or len(fit.coefficients) != len(self.joint.names):
            return [(name, i) for i, name in enumerate(self.joint.names)]
        return _with_base_levels(fit, list(self.joint.names))

    def matrix(self, rows: dict[str, Any], absent: dict[str, float]) -> Matrix:
        """Rows of one value per estimate, in Stata's columns. The others hold ``absent``, or are missing."""
        names, places = zip(*self.columns, strict=True)
        size = len(self.joint.names)
        full = [np.append(np.broadcast_to(row, size), absent.get(name, np.nan)) for name, row in rows.items()]
        return Matrix.of(np.array(full)[:, list(places)], list(rows), names)

    def covariance(self) -> Matrix:
        names, places = zip(*self.columns, strict=True)
        return Matrix.of(
            np.pad(self.joint.covariance, (0, 1))[np.ix_(places, places)] / self.unit**2, names, names
        )

    def table(self) -> Matrix:
        """``r(table)``: the estimates as they were printed, in Stata's nine rows."""
        from scipy.special import stdtr, stdtrit

        shown, eform = self.shown, float(bool(self.shown) and self.transformed)
        estimate, df = shown.get("estimate", self.estimate), shown.get("df", self.joint.df)
        se = shown.get("se", self.se)
        with np.errstate(all="ignore"):
            t = shown.get("t", shown.get("z", divide(self.estimate, self.se)))
            critical = stdtrit(df, 0.5 + self.result.layout.level / 200)
            rows = {
                "b": estimate,
                "se": se,
                "z" if np.isinf(df).all() else "t": t,
                "pvalue": shown.get("p", 2 * stdtr(df, -np.abs(t))),
                "ll": shown.get("ci_low", estimate - critical * se),
                "ul": shown.get("ci_high", estimate + critical * se),
                "df": df,
                "crit": critical,
                "eform": eform,
            }
        return self.matrix(rows, {"b": eform, "df": self.joint.df, "crit": np.max(critical), "eform": eform})

    def stored(self) -> dict[str, Any]:
        """``e()``. What is costly is there as a function."""
        from sharestat.engine.postestimation.effects import SIZED, group_sizes

        result = self.result
        values: dict[str, Any] = {_NAMES.get(name, name): value for name, value in result.stats.items()}
        values["title"] = result.title
        values["b"] = lambda: self.matrix({"y1": self.estimate}, {"y1": 0})
        values["V"] = self.covariance
        if simple := self.joint.compute_srs_variance:
            values["deff"] = lambda: self.matrix({"r1": divide((self.se * self.unit) ** 2, simple())}, {})
        model = (result.imputations[0].joint if result.imputations else self.joint) or self.joint
        if outcome := getattr(model.model, "outcome", None):
            values["depvar"] = outcome
        elif "n" in self.shown:
            values["_N"] = values["freq"] = lambda: self.matrix({"r1": self.shown["n"]}, {})
            if self.call and self.call.kind in SIZED:
                values["_N"] = lambda: self.matrix({"r1": group_sizes(result).values["n"]}, {})
                values["_N_subp"] = lambda: self.matrix({"r1": group_sizes(result).values["size"]}, {})
            values["varlist"] = " ".join(dict.fromkeys(result.terms))
            values |= self._groups()
        return values | (table_entries(result) if is_table(result) else {})

    def _groups(self) -> dict[str, Any]:
        result = self.result
        over = [name for name in result.levels if name not in result.terms]
        groups = list(dict.fromkeys(zip(*(result.levels[name] for name in over), strict=True)))
        labels = (" ".join(map(result.level_label, over, group)) for group in groups)
        text = " ".join(f'`"{label}"\'' for label in labels)
        return {"over": " ".join(over), "N_over": len(groups), "over_labels": text} if over else {"N_over": 1}


def _with_base_levels(fit: Any, names: list[str]) -> list[tuple[str, int]]:
    encoding, problem = fit.problem.encoding, fit.problem
    cells = [cell for cell in (*encoding.columns, *encoding.references) if cell.parts]

    def term(cell: Any) -> tuple[tuple[str, bool], ...]:
        return tuple((name, level is None) for name, level in cell.parts)

    def order(cell: Any) -> tuple[int, list[int]]:
        return terms[term(cell)], [encoding.levels[name].index(level) for name, level in cell.levels.items()]

    def left_out(cell: Any) -> str:
        def mark(name: str, level: Any) -> str:
            if level is None:
                return "co" if len(cell.parts) > 1 else "o"
            return level_text(level) + ("b" if level == encoding.bases[name] else "o")

        return "#".join(f"{mark(name, level)}.{name}" for name, level in cell.parts) or "o._cons"

    terms = {key: i for i, key in enumerate(dict.fromkeys(map(term, cells)))}
    places = {(own.equation, own.column): i for i, own in enumerate(fit.coefficients) if own.column}
    cells = sorted(cells, key=order) + [
        cell for cell in encoding.columns if not cell.parts and not problem.cuts
    ]
    several = any(":" in name for name in names)
    columns = []
    for equation in problem.outcomes if several else problem.equations:
        lead = f"{level_text(equation)}:" if several else ""
        for cell in cells:
            place = places.get((equation, cell), -1)
            columns.append((names[place] if place >= 0 else lead + left_out(cell), place))
    return columns + [(names[i], i) for i, own in enumerate(fit.coefficients) if not own.column]
