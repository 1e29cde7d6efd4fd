"""Factor variables in `mean`, `total` and `proportion`, which become columns of the command's own design."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sharestat.dsl.declarations.argument_kinds import VARLIST, Kind
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import select
from sharestat.engine.result.names import Regressor
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.encoding import Values, cells_in, count_of, levels_in
from sharestat.engine.terms.grammar import Part, Term, parse_terms, terms_of, variables_of
from sharestat.engine.transform.derived import group_labels

_MOST_INDICATORS = 1_000


def _parse(text: Text) -> Varlist | Text:
    if not set(text.value) & set(".#"):
        return Varlist.parse(text)
    try:
        parse_terms(text.value)
    except ShareError as error:
        raise text.locate(error) from None
    return text


def _resolve(parsed: Varlist | Text, session: Session) -> Sequence[Term]:
    if isinstance(parsed, Varlist):
        return [(Part(name, factor=False),) for name in VARLIST.resolve(parsed, session)]
    return terms_of(parsed.value, session.data)


FACTOR_LIST = Kind("varlist", _parse, _resolve)


def plain_names(terms: Sequence[Term]) -> list[str] | None:
    """The variables, if each term is just one that is not a factor."""
    plain = all(len(term) == 1 and not term[0].factor for term in terms)
    return [term[0].variable for term in terms] if plain else None


def with_indicators(design: Design, terms: Sequence[Term]) -> tuple[Design, list[str]]:
    """A column for every level, or crossing of levels, named as in ``1.sex#2.educ``. There is no base."""
    data, variables = design.data, variables_of(terms)
    rows, complete = select(design, variables).rows, data.complete(variables)
    factors = [part.variable for term in terms for part in term if part.factor]
    levels = {name: levels_in(data, name, np.flatnonzero(rows))[0] for name in factors}
    for part in (part for term in terms for part in term if part.only):  # such a level may have no rows
        levels[part.variable] = tuple(sorted({*levels[part.variable], *part.only}))
    if sum(count_of(term, levels) for term in terms) > _MOST_INDICATORS:
        cause = f"the terms make more than {_MOST_INDICATORS:,} indicators"
        raise ShareError(cause, "Group the values first, with `recode`.")
    every = Values(data, slice(None), len(data))
    cells = (cell for term in terms for cell in cells_in(term, levels))
    columns = {cell.name: np.where(complete, every.product(cell), np.nan) for cell in cells}
    made = {name: values for name, values in columns.items() if name not in data}
    return design.with_data(data.assign(made)), list(columns)


def with_crossings(design: Design, terms: Sequence[Term]) -> tuple[Design, list[str]]:
    """For proportions, a labelled column for each crossing of factors."""
    data, names, made = design.data, [], {}
    for term in terms:
        parts = [part.variable for part in term]
        if any(part.only or (len(term) > 1 and not part.factor) for part in term):
            raise ShareError("proportions are of whole factors", "Write sex, i.sex or sex#educ.", parts[0])
        names.append("#".join(parts))
        if len(parts) > 1:
            groups = Groups.of(data, parts, data.complete(parts))
            numbers = groups.spread(np.arange(1.0, groups.size + 1))
            made[names[-1]] = Column(numbers, Meta(value_labels=group_labels(groups)))
    return design.with_data(data.assign(made)) if made else design, names


def with_stata_names(result: Result, design: Design) -> Result:
    """``1.sex@2.educ`` for ``c.1.sex@2.educ``, and ``1.sex#2.educ`` for a numbered crossing."""
    if result.joint is None:
        return result

    def spelled(name: str) -> str:
        own, at, group = name.partition("@")
        if (crossing := re.fullmatch(r"(\d+)\.(\w+(?:#\w+)+)", own)) and crossing[2] in design.data:
            row = int(np.argmax(design.data.numeric(crossing[2]) == int(crossing[1])))
            columns = {part: design.data[part] for part in crossing[2].split("#")}
            own = Regressor(tuple((part, c.keys(c.values[[row]])[0]) for part, c in columns.items())).name
        return re.sub(r"^c\.(?=[^.#]+\.)", "", own) + at + group

    named = replace(result.joint, names=[spelled(name) for name in result.joint.names])
    return replace(
        result, joint=named, imputations=tuple(with_stata_names(r, design) for r in result.imputations)
    )
