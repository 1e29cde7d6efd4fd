import inspect
from itertools import combinations

import pytest

from sharestat.dsl.declarations.declare import declarations, find, spellings
from sharestat.dsl.syntax.lists import abbreviates
from sharestat.dsl.tools.check import check_source
from sharestat.engine.syntax.source import Source

DECLARED = declarations()


def shortest(spelling):
    return next(spelling.lower()[:n] for n in range(1, 99) if abbreviates(spelling.lower()[:n], spelling))


def collide(a, b):
    """Whether some words would fit both spellings."""
    pairs = list(zip(a.split(), b.split(), strict=False))
    alike = (abbreviates(shortest(x), y) or abbreviates(shortest(y), x) for x, y in pairs)
    return len(a.split()) == len(b.split()) and all(alike)


def test_no_two_commands_share_a_spelling():
    names = [(name, spelling) for spelling in spellings() for name in spelling.split("|")]
    alike = [{a, b} for (a, x), (b, y) in combinations(names, 2) if x != y and collide(a, b)]
    assert alike == []
    assert [find((word,))[0].name for word in ("sc", "sca", "scat")] == ["scatter", "scalar", "scatter"]


def test_handlers_accept_their_options():
    refused = []
    for declaration in (own for own in DECLARED if own.form != "raw"):
        parameters = inspect.signature(declaration.handler).parameters
        if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
            refused += [
                (declaration.name, o.name) for o in declaration.options if o.keyword not in parameters
            ]
    assert refused == []


def test_every_example_passes_check():
    problems = [str(problem) for d in DECLARED for problem in check_source(Source(d.name, d.example))[0]]
    assert problems == []


@pytest.mark.parametrize(
    "declaration", [d for d in DECLARED if ".programming." in d.handler.__module__], ids=lambda d: d.name
)
def test_the_examples_for_programming_run(run, survey, declaration):
    run(declaration.example, survey.assign(poorhealth=survey.poor))
    assert run.session.entries
