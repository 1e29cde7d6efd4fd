"""``poststrata()``, ``rake()`` and ``regress()`` of ``svyset``."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from sharestat.dsl.declarations.argument_kinds import NUMBER, TEXT, number
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.errors import ShareError
from sharestat.engine.weights.calibration.per_sample import Poststrata, SampleTotals

_OPTIONS = [
    Option("TOTals", "Give the population totals, as in totals(_cons=900 1.sex=400).", TEXT, required=True),
    Option("NOCONStant", "No total for the population size."),
    Option("ll", "The least ratio of new to old weight.", NUMBER),
    Option("ul", "The greatest ratio of new to old weight.", NUMBER),
]
_FACTOR = re.compile(r"(?:i|i?bn|i?b\d+)\.(\w+)")
_LEVEL = re.compile(r"(\d+)[bno]*\.(\w+)")


def calibration_of(session: Session, settings: Mapping[str, str]) -> Poststrata | SampleTotals | None:
    strata, sizes, method = (settings.get(name) for name in ("poststrata", "postweight", "calmethod"))
    if bool(strata) != bool(sizes):
        raise ShareError("poststrata() and postweight() go together", "Give both.", "post")
    if strata and method:
        raise ShareError(f"poststrata() and {method}() exclude each other", "Give one of them.", method)
    if strata and sizes:
        return Poststrata(strata, sizes)
    if not method:
        return None
    try:
        return _totals(
            session, method, Text.of(settings.get("calmodel", "")), Text.of(settings.get("calopts", ""))
        )
    except ShareError as error:
        raise ShareError(f"in {method}(): {error.cause}", error.remedy, method, kind=error.kind) from None


def checked_model(text: Text) -> tuple[str, str]:
    """The variables and the options of ``rake()`` or ``regress()``."""
    model, *options = text.split(",", 1)
    parse_options(options[0] if options else text[len(text) :], _OPTIONS, "this calibration")
    return model.value, options[0].value


def _totals(session: Session, method: str, model: Text, text: Text) -> SampleTotals:
    options: dict[str, Any] = {o.name: v for o, v in parse_options(text, _OPTIONS, method).items()}
    limits = [options.get(name) for name in ("ll", "ul")]
    if method == "rake" and limits != [None, None]:
        raise ShareError("limits are not supported", "Use `calibrate` with bounds().", kind="unsupported")
    terms = [_term(session, word) for word in model.words()]
    given = _named_totals(session, options["totals"])
    size = given.pop("_cons", None)
    if (size is None) != ("noconstant" in options):
        raise ShareError("the totals need _cons, unless noconstant is given", "Add or remove _cons=#.")
    cells: list[tuple[tuple[tuple[str, float], ...], float]] = []
    sums = []
    for name, total in given.items():
        levels = [match for part in name.split("#") if (match := _LEVEL.fullmatch(part))]
        term = "#".join(match[2] for match in levels) if levels else f"c.{name.removeprefix('c.')}"
        if term not in terms:
            raise ShareError(f"the total {name} belongs to none of the variables", "Remove it, or add them.")
        if levels:
            cells.append((tuple((match[2], float(match[1])) for match in levels), total))
        else:
            sums.append((term[2:], total))
    bounded = limits != [None, None]
    return SampleTotals(
        terms=tuple(terms),
        cells=tuple(cells),
        sums=tuple(sums),
        size=size,
        method="raking" if method == "rake" else "truncated" if bounded else "linear",
        bounds=(limits[0] or 0.0, limits[1] or 1e6) if bounded else None,
    )


def _term(session: Session, word: Text) -> str:
    parts = [_FACTOR.fullmatch(part) for part in word.value.split("#")]
    if all(parts):
        return "#".join(variable_name(Text.of(part[1]), session.data) for part in parts if part)
    if len(parts) > 1:
        raise ShareError(
            f"the term {word} is not supported",
            "Cross factors only, as in i.sex#i.agegrp.",
            kind="unsupported",
        )
    return "c." + variable_name(Text.of(word.value.removeprefix("c.")), session.data)


def _named_totals(session: Session, text: Text) -> dict[str, float]:
    if (matrix := session.matrices.get(text.value)) is not None and 1 in matrix.values.shape:
        names = matrix.columns if len(matrix.rows) == 1 else matrix.rows
        return {name.split(":")[-1]: float(v) for name, v in zip(names, matrix.values.ravel(), strict=True)}
    pairs = list(re.finditer(r"\s*([^\s=]+)\s*=\s*([^\s=]+)", text.value))
    if sum(len(pair[0]) for pair in pairs) != len(text):
        remedy = "Write name=# for each, or name a row matrix whose columns have those names."
        raise ShareError(f"totals({text}) is not understood", remedy)
    return {pair[1]: number(text[slice(*pair.span(2))]) for pair in pairs}
