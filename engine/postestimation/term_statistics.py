"""The terms of a model, described on the rows and with the weights that it used."""

from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.shapes import statistics_of
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.postestimation.names import fit_of
from sharestat.engine.result.result import Result
from sharestat.engine.terms.encoding import Values


def term_statistics(result: Result, statistic: str) -> dict[str, float]:
    """A statistic, such as ``mean`` or ``sd``, of each term and then of the outcome."""
    fit = fit_of(result) if result.joint else None
    if fit is None or result.imputations or len(fit.problem.equations) > 1:
        cause = "statistics of the terms need a model of one equation, without imputations"
        raise ShareError(cause, "Use `summarize` on the model's rows.", kind="unsupported")
    problem, design = fit.problem, fit.problem.sample.design
    values = Values(problem.data, problem.rows, len(fit.weights))
    columns = dict(zip(problem.encoding.columns, problem.encoding.matrix(values), strict=True))
    named = {c.term: columns[c.column] for c in fit.coefficients if c.column and c.column.parts}
    named[fit.outcome] = values.of(fit.outcome, None)
    kind = "fweight" if design.conventions.frequencies else "aweight"
    weights = Weights(design.weights[problem.rows], kind)
    return {name: float(statistics_of(x, weights)[statistic][0]) for name, x in named.items()}


def standardised_coefficients(result: Result) -> dict[str, float]:
    """``b·sd(x)/sd(y)`` for each term."""
    spread = term_statistics(result, "sd")
    assert result.joint is not None
    b = dict(zip(result.joint.names, result.joint.estimate.tolist(), strict=True))
    return {name: b[name] * sd / spread[result.outcome] for name, sd in spread.items() if name in b}
