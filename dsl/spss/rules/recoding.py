"""RECODE and COUNT as terms. Both see user-missing codes as the values that they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.functions import Function, absent
from sharestat.dsl.spss.rules.steps import Term, Variable
from sharestat.dsl.spss.words import StandIn, Value, Values, written
from sharestat.engine.base.arrays import Array, Bools
from sharestat.engine.base.errors import ShareError


def require_type(value: Value, name: str, is_string: bool) -> None:
    if isinstance(value, StandIn):
        raise ShareError(f"{value} is a name, and a value is needed", "Put text in quotes.", value)
    if isinstance(value, str) != is_string:
        cause = f"{name} holds {'text' if is_string else 'numbers'}, so {written(value)} does not fit"
        raise ShareError(cause, "Text goes in quotes, and a new text variable needs STRING first.", name)


def require_types(values: Values, variable: Variable) -> None:
    for value in (end for pair in values.ranges for end in pair):
        require_type(value, variable.name, variable.is_string)


def _among(values: Array, wanted: Values, variable: Variable) -> Bools:
    found = np.full(len(values), "else" in wanted.keywords)
    for low, high in wanted.ranges:
        found |= values == low if low == high else (values >= low) & (values <= high)
    if "sysmis" in wanted.keywords or "missing" in wanted.keywords:
        found |= absent(values)
    return found | variable.is_declared(values) if "missing" in wanted.keywords else found


def matching(variable: Variable, wanted: Values) -> Term:
    """1 where the variable has one of the values, else 0."""
    require_types(wanted, variable)
    among = Function("n|s", lambda values: _among(values, wanted, variable))
    return Term.apply(among, Term.read(variable, coded=True))


def recoded(source: Variable, rules: Sequence[tuple[Values, Value | None]], target: Variable) -> Term:
    """The first rule that fits gives the value. Where none does, the target keeps its own."""
    for inputs, output in rules:
        require_types(inputs, source)
        if output is not None:
            require_type(output, target.name, target.is_string)
        elif (source.is_string, target.is_string) != (
            (True, False) if "convert" in inputs.keywords else (target.is_string,) * 2
        ):
            remedy = "COPY keeps the type, and CONVERT turns text INTO a numeric variable."
            raise ShareError(f"{source.name} cannot be copied to {target.name}", remedy, target.name)

    def recode(values: Array, before: Array) -> Array:
        result, open_ = before.copy(), np.ones(len(values), dtype=bool)
        for inputs, output in rules:
            if "convert" in inputs.keywords:
                given = np.array([Format("F").read(text) for text in values])
                chosen = open_ & (~np.isnan(given) | (values == ""))
            else:
                given, chosen = values, open_ & _among(values, inputs, source)
            result[chosen] = given[chosen] if output is None else output
            open_ &= ~chosen
        return result

    function = Function("..", recode, gives="s" if target.is_string else "n")
    return Term.apply(function, Term.read(source, coded=True), Term.read(target, coded=True))
