"""Replicated expressions in R: survey's withReplicates, on R's own version of the command."""

from copy import copy
from textwrap import indent
from typing import Any

from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.design import Design
from sharestat.engine.estimate.any_statistic import OfEstimates, with_replicates
from sharestat.engine.postestimation.combinations import nlcom
from sharestat.validation.registry import ITERATIVE, UncheckedError, translate, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code

_MOST_ROWS = 20_000_000
"""The most rows, over all replicates, on which R repeats a command."""


@translates(with_replicates, tolerance=ITERATIVE, by={"survey::withReplicates": ("se",)})
def replicated(r: RScript, design: Design, statistic: Any, level: float, parallel: bool) -> Code:  # noqa: ARG001
    if not isinstance(statistic, OfEstimates):
        raise UncheckedError("R can repeat only expressions in _b[] after an estimator, not this statistic")
    if design.replicates and len(design.replicates.scales) * len(design.data) > _MOST_ROWS:
        raise UncheckedError("R would take too long to repeat the command on every replicate")
    own = design.reweighted(design.weights)
    try:
        combined = nlcom(statistic.call.repeat(design=own), statistic.expressions, scalars=statistic.scalars)
    except ShareError as error:
        raise UncheckedError(f"R cannot repeat these expressions: {error.cause}") from None
    assert combined.call is not None
    r.use("design", "replicates", "any_statistic")
    sample = sample_code(r, design, [])
    # The command's definitions go inside the function, where the weights' column is the replicate's.
    inner = copy(r)
    inner.definitions = {}
    code = translate(inner, combined.call)
    r.libraries = inner.libraries
    lines = [
        f"column <- with_column(column, quote({r.column(own.data[str(own.plan.weight)])}), w)",
        *(f'delayedAssign("{name}", {text})' for text, name in inner.definitions.items()),
        f"({code})$rows$estimate",
    ]
    function = Code("function(w) {\n" + indent("\n".join(lines), "  ") + "\n}")
    terms = list(statistic.expressions)
    return call("check_replicated", sample, function, rows=len(design.data), terms=terms, level=level)
