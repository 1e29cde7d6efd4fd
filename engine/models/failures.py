"""Why a model has no fit. Under ``by``, the other groups still get theirs."""

import numpy as np

from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.likelihood.newton import Maximum, is_least_squares
from sharestat.engine.models.problem import Problem


def refusal(problem: Problem, maximum: Maximum, iterations: int) -> ShareError:
    if negative := int(np.count_nonzero(problem.sample.design.weights[problem.rows] < 0)):
        return EmptySampleError(
            f"the model has no best fit, as {counted(negative, 'weight is', 'weights are')} negative",
            "Calibrate with bounds above zero, or with method(logit) or method(raking).",
        )
    if maximum.failure == "separation":
        return _separation(problem, maximum)
    if is_least_squares(problem.likelihood):
        return EmptySampleError(
            "the terms are collinear in the rows that carry nearly all of the weight",
            "Trim extreme weights, or leave out terms that only rows of tiny weight tell apart.",
        )
    remedy = "The maximum may lie where a mean is impossible. Try the family's default link or fewer terms."
    if maximum.failure == "start":
        cause = "the model cannot converge: no starting values give possible means"
        return EmptySampleError(cause, remedy, kind="no convergence")
    if problem.model.kind.link:
        remedy = "Allow more with iterate(), or simplify the model."
    cause = f"the model did not converge in {counted(iterations, 'iteration')}"
    return EmptySampleError(cause, remedy, kind="no convergence")


def _separation(problem: Problem, maximum: Maximum) -> ShareError:
    columns, coefficients = problem.encoding.columns, problem.coefficients
    spread = {columns[i]: problem.basis.spread[i] for i in problem.basis.kept if columns[i].parts}
    moves = np.abs(problem.to_coefficients @ maximum.step) * [spread.get(c.column, 0.0) for c in coefficients]
    running = [c for c, move in zip(coefficients, moves, strict=True) if move > 0.05 * moves.max()]
    names = listing([c.name for c in running] or ["the constant"], 6)
    return EmptySampleError(
        f"separation: {problem.model.outcome} is predicted perfectly in some rows, so the fit does "
        f"not converge; these coefficients are infinite: {names}",
        "Leave those terms out, or merge levels in which some outcome never occurs.",
        running[0].column.parts[0][0] if running and running[0].column else None,
        kind="no convergence",
    )
