"""Functions that the parser writes for ``"label":name``, ``2.educ`` and ``L.x``. No script can name them."""

import numpy as np

from sharestat.engine.base.errors import unknown
from sharestat.engine.data.labels import label_sets
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.data.stacked import mark_of
from sharestat.engine.expressions.maths import numeric
from sharestat.engine.expressions.signatures import Evaluator, Function
from sharestat.engine.expressions.values import Value
from sharestat.engine.transform.lags import Panel, Timeline


def _code(scope: Evaluator, label: str, name: str) -> float:
    """``"label":name``, the code that has a value label."""
    if name not in (sets := label_sets(scope.data)):
        raise unknown("value label", name, sets, kind="unknown name")
    for code, text in sets[name].items():
        if text == label:
            return float(tagged(name_tag(code) or 0) if isinstance(code, str) else code)
    scope.environment.note(f'No code of {name} has the label "{label}", so that is missing.', always=True)
    return np.nan


def _earlier(scope: Evaluator, lag: float) -> Value:
    """The subscript of the row that is ``lag`` periods earlier in the same panel."""
    stacked = mark_of(scope.data)
    timeline = Timeline(scope.data, Panel.of(scope.data), [stacked.variable] if stacked else [])
    rows = timeline.earlier(int(lag))
    found = rows >= 0
    if scope.groups is not None:
        found &= scope.groups.codes[rows] == scope.groups.codes
    return scope.at_rows(np.where(found, scope.position[rows] + 1.0, np.nan))


OF_DATA = {
    "code of": Function("ss", _code, "scope"),
    "earlier row": Function("n", _earlier, "scope"),
    "level of": numeric("nn", np.equal),  # 2.educ
}
