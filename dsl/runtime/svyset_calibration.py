"""``poststrata()``, ``rake()`` and ``regress()`` of ``svyset``."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from sharestat.dsl.declarations.argument_kinds import NUMBER, TEXT, number
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.grammar import terms_of
from sharestat.engine.weights.calibration.per_sample import Poststrata, SampleTotals
from sharestat.engine.weights.calibration.terms import Term

TOTALS_OPTIONS = [
    Option("TOTals", "Give the population totals, as in totals(_cons=900 1.sex=400).", TEXT, required=True),
    Option("NOCONStant", "No total for the population size."),
    Option("ll", "The minimum ratio of new to old weight.", NUMBER),
    Option("ul", "The maximum ratio of new to old weight.", NUMBER),
]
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
        options = parse_options(Text.of(settings.get("calopts", "")), TOTALS_OPTIONS, method)
        model = Text.of(settings.get("calmodel", ""))
        return sample_totals(session, method, model, {option.name: v for option, v in options.items()})
    except ShareError as error:
        raise ShareError(f"in {method}(): {error.cause}", error.remedy, method, kind=error.kind) from None


def checked_model(text: Text) -> tuple[str, str]:
    """The variables and the options of ``rake()`` or ``regress()``."""
    model, *options = text.split(",", 1)
    parse_options(options[0] if options else text[len(text) :], TOTALS_OPTIONS, "this calibration")
    return model.value, options[0].value


def sample_totals(session: Session, method: str, model: Text, options: Mapping[str, Any]) -> SampleTotals:
    """The calibration that Stata's ``rake`` or ``regress`` means, with `TOTALS_OPTIONS`."""
    limits = [options.get(name) for name in ("ll", "ul")]
    terms = [str(term) for term in _terms(session, model)]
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
        method="raking" if method == "rake" else "linear",
        bounds=(limits[0] or 0.0, limits[1] or 1e6) if bounded else None,
    )


def _terms(session: Session, model: Text) -> list[Term]:
    """Here a bare name is numeric, as it is in a model."""
    terms = []
    for parts in terms_of(model.value, session.data):
        if all(part.factor for part in parts):
            terms.append(Term(tuple(part.variable for part in parts)))
        elif len(parts) == 1:
            terms.append(Term(of=parts[0].variable))
        else:
            cause = f"the term {'#'.join(part.variable for part in parts)} is not supported"
            raise ShareError(cause, "Cross factors only, as in i.sex#i.agegrp.", kind="unsupported")
    return terms


def _named_totals(session: Session, text: Text) -> dict[str, float]:
    if (matrix := session.matrices.get(text.value)) is not None and 1 in matrix.values.shape:
        names = matrix.columns if len(matrix.rows) == 1 else matrix.rows
        return {name.split(":")[-1]: float(v) for name, v in zip(names, matrix.values.ravel(), strict=True)}
    pairs = list(re.finditer(r"\s*([^\s=]+)\s*=\s*([^\s=]+)", text.value))
    if sum(len(pair[0]) for pair in pairs) != len(text):
        remedy = "Write name=# for each, or name a row matrix whose columns have those names."
        raise ShareError(f"totals({text}) is not understood", remedy)
    return {pair[1]: number(text[slice(*pair.span(2))]) for pair in pairs}
