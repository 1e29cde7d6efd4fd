"""Arguments in factor-variable notation. The engine reads the notation; here its errors get their place."""

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.grammar import Part, Term, parse_terms, terms_of
from sharestat.engine.terms.time_operators import split


def _parse(text: Text) -> Text:
    try:
        parse_terms(text.value)
    except ShareError as error:
        raise text.locate(error) from None
    return text


def _parse_model(text: Text) -> Text:
    first = text.words()[0]
    if set(split(first.value)[1]) & set(".#()"):
        raise first.error("the outcome comes first, as a plain variable", "Write, for example, y i.sex age.")
    return _parse(text)


def _resolve_model(text: Text, session: Session) -> tuple[str, tuple[Term, ...]]:
    """The outcome and the terms. As in any varlist, the first item may be a range or a wildcard."""
    first = text.words()[0]
    rest = text[len(first) :]
    if rest.strip().value.startswith("-"):
        first, rest = text, text[:0]
    try:
        if not set(first.value) & set("*?~-."):
            return variable_name(first, session.data), terms_of(rest.value, session.data)
        (outcome,), *others = terms_of(first.value, session.data)
        assert isinstance(outcome, Part)
        return outcome.variable, terms_of([*others, rest.value], session.data)
    except ShareError as error:
        raise text.locate(error) from None


TERMS = Kind("terms", _parse, lambda text, _session: text.value)
MODEL = Kind("outcome [terms]", _parse_model, _resolve_model)
