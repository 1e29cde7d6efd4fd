"""An estimation result as Stata stores it: ``e()``, ``r(table)``, ``_b[]`` and ``_se[]``."""

from functools import cached_property
from typing import Any

import numpy as np

from sharestat.dsl.runtime.posted_tables import is_table, table_entries
from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import critical_value, t_probability
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.postestimation.inference import design_of
from sharestat.engine.postestimation.names import as_estimated, coefficient_position, fit_of
from sharestat.engine.result.names import slots_of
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

    def coefficient(self, name: str, *, se: bool) -> float:
        """An estimate or its standard error; zero for a base or omitted term."""
        position = coefficient_position(self.result, name)
        return 0.0 if position is None else (self.se if se else self.estimate)[position]

    @cached_property
    def columns(self) -> list[tuple[str, int]]:
        """Each column's name and place among the estimates; -1 for a base or omitted term."""
        return [(s.name, -1 if s.position is None else s.position) for s in slots_of(self.result)]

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

    def rank(self) -> int:
        covariance = np.nan_to_num(self.joint.covariance)
        scale = np.sqrt(covariance.diagonal())
        return int(np.linalg.matrix_rank(np.nan_to_num(divide(covariance, np.outer(scale, scale))), 1e-10))

    def table(self) -> Matrix:
        """``r(table)``: the estimates as they were printed, in Stata's nine rows."""
        shown, eform = self.shown, float(bool(self.shown) and self.transformed)
        estimate, df = shown.get("estimate", self.estimate), shown.get("df", self.joint.df)
        se = shown.get("se", self.se)
        with np.errstate(all="ignore"):
            t = shown.get("t", shown.get("z", divide(self.estimate, self.se)))
            critical = critical_value(self.result.layout.level, df)
            rows = {
                "b": estimate,
                "se": se,
                "z" if np.isinf(df).all() else "t": t,
                "pvalue": shown.get("p", t_probability(t, df)),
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
        values["properties"] = "b V"
        if simple := self.joint.compute_srs_variance:
            values["deff"] = lambda: self.matrix({"r1": divide((self.se * self.unit) ** 2, simple())}, {})
        model = (result.imputations[0].joint if result.imputations else self.joint) or self.joint
        if outcome := getattr(model.model, "outcome", None):
            values["depvar"] = outcome
            if not result.imputations and hasattr(model.model, "stored"):
                values = model.model.stored() | values
        elif "n" in self.shown:
            values["_N"] = values["freq"] = lambda: self.matrix({"r1": self.shown["n"]}, {})
            if self.call and self.call.kind in SIZED:
                values["_N"] = lambda: self.matrix({"r1": group_sizes(result).values["n"]}, {})
                values["_N_subp"] = lambda: self.matrix({"r1": group_sizes(result).values["size"]}, {})
            values["varlist"] = " ".join(dict.fromkeys(result.terms))
            values |= self._groups()
        values.setdefault("rank", self.rank)
        values = _how_estimated(result) | values
        return values | (table_entries(result) if is_table(result) else {})

    def _groups(self) -> dict[str, Any]:
        result = self.result
        over = [name for name in result.levels if name not in result.terms]
        groups = list(dict.fromkeys(zip(*(result.levels[name] for name in over), strict=True)))
        labels = (" ".join(map(result.level_label, over, group)) for group in groups)
        text = " ".join(f'`"{label}"\'' for label in labels)
        return {"over": " ".join(over), "N_over": len(groups), "over_labels": text} if over else {"N_over": 1}


def _how_estimated(result: Result) -> dict[str, Any]:
    """The weights and the variance estimator of a command without a survey design; `svy` stores its own."""
    design, fit, stats = design_of(result), fit_of(result), result.stats
    found: dict[str, Any] = {"k_dv": 1} if fit else {}
    if design is None or design.conventions.survey:
        return found
    rules, plan = design.conventions, design.plan
    if plan.weight:
        found |= {"wtype": rules.weights, "wexp": f"= {plan.weight.removeprefix(HIDDEN)}"}
    if cluster := " ".join(plan.stages[0].cluster):
        found |= {"vce": "cluster", "vcetype": "Robust", "clustvar": cluster}
        found |= {"N_clust": stats["psus"]} if "psus" in stats else {}
    elif fit and rules.variance == "design":
        found |= {"vce": "robust", "vcetype": "Robust"}
    else:
        found["vce"] = "analytic" if fit is None else "ols" if "rss" in stats else "oim"
    if fit and "chi2" in stats:
        found["chi2type"] = "LR" if rules.variance == "model" and "ll_0" in stats else "Wald"
    if fit and fit.problem.outcomes:
        found["cat"] = found["out"] = lambda: np.array(fit.problem.outcomes, dtype=float)
    return found
