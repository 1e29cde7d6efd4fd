"""Wald tests of hypotheses about estimates."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

import numpy as np

from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.postestimation.inference import design_of, is_adjusted, joint_test
from sharestat.engine.postestimation.names import Names
from sharestat.engine.postestimation.of_estimates import (
    degree,
    difference,
    estimate_at,
    evaluated,
    parenthesised,
    sides_of,
    split_sides,
)
from sharestat.engine.result.names import Key, key_of
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.terms.grammar import Term, terms_of

Constraint = tuple[str, Expression]
"""A hypothesis in words, and the function of the estimates that it says is zero."""
_EQUATIONS = re.compile(r"\[([^\]]*)\]\s*(?::(.*))?", re.DOTALL)
_WORD = re.compile(r"(?:\[[^\]]*\]|\([^()]*\)|[^\s\[(])+")


@recorded
def wald_test(
    result: Result,
    hypotheses: str | Sequence[str],
    *,
    adjust: bool = True,
    scalars: Mapping[str, float] | None = None,
) -> Result:
    """The joint Wald test of some hypotheses, in the forms of Stata's ``test`` and ``testnl``.

    These are ``"a b"`` (both zero), ``"a = b = c"``, ``"(a = 1) (b = 2*c)"``, ``"i.educ"``, and for
    equations ``"[2]"`` and ``"[2=3]: a b"``. With a survey design the test is the adjusted F, unless
    ``adjust`` is false. ``scalars`` names constants.
    """
    return _tested(result, constraints_of(result, hypotheses, scalars), adjust)


@recorded
def testparm(
    result: Result, terms: str, *, equal: bool = False, equation: str | None = None, adjust: bool = True
) -> Result:
    """The Wald test that all coefficients of some terms, such as ``"i.educ"``, are zero, or ``equal``.

    ``equation`` confines it to one equation. ``adjust`` corrects the F test for the design's degrees of
    freedom, as in `wald_test`.
    """
    return _tested(result, term_constraints(result, terms, equal, equation), adjust)


testparm.__dict__["__test__"] = False  # pytest collects any imported name that starts with "test"


def constraints_of(
    result: Result, hypotheses: str | Sequence[str], scalars: Mapping[str, float] | None
) -> list[Constraint]:
    names, constraints = Names(result), []
    for text in (part for given in names_of(hypotheses) for part in parenthesised(given)):
        if match := _EQUATIONS.fullmatch(text):
            constraints += _of_equations(names, match[1].split("="), match[2])
        elif "=" not in text and (listed := _listed(names, text)) is not None:
            constraints += [_zero(names, position) for position in listed]
        else:
            first, *others = sides_of(text, names, scalars)
            words = [side.value for side in split_sides(text)]
            pairs = zip(words[1:], others, strict=True)
            constraints += [(f"{words[0]} = {word}", difference(first, other)) for word, other in pairs]
            constraints += [] if others else [(f"{text} = 0", first)]
    return constraints


def term_constraints(result: Result, terms: str, equal: bool, equation: str | None) -> list[Constraint]:
    names = Names(result)
    found = _matching(names, terms)
    if equation is not None:
        wanted = _equation(names, equation)
        found = [position for position in found if names.keys[position][0] == wanted]
    if not equal:
        return [_zero(names, position) for position in found]
    return [_same(names, position, found[0]) for position in found[1:]]


def _tested(result: Result, constraints: list[Constraint], adjust: bool) -> Result:
    formulas = [formula for _, formula in constraints]
    if not any(degree(formula) for formula in formulas):
        raise ShareError(
            "there is nothing to test", "Name estimates other than base levels and omitted terms."
        )
    _require_consistent(result, formulas)
    stats = joint_test(result, partial(evaluated, formulas), adjust)
    notes = [f"Hypothesis: {listing([words for words, _ in constraints], 30)}."]
    if np.isnan(stats["p"]):
        notes.append("No test: a variance is missing or zero, or there are too few sampling units.")
    elif redundant := len(formulas) - int(stats["df1"]):
        notes.append(
            f"{counted(redundant, 'constraint')} dropped, as the others or the model imply that much."
        )
    adjusted = adjust and is_adjusted(result) and "F" in stats
    title = "Adjusted Wald test" if adjusted and not result.imputations else "Wald test"
    return Result(title, [], {}, stats=stats, notes=tuple(notes), design=result.design, layout=Layout())


def _require_consistent(result: Result, formulas: list[Expression]) -> None:
    """Refuse ``x = 0`` together with ``x = 1``, where dropping one would give a test of something else."""
    if any(degree(formula) > 1 for formula in formulas):
        return
    assert result.joint is not None
    origin = replace(result, joint=replace(result.joint, estimate=np.zeros(len(result.joint.names))))
    constants, slopes = evaluated(formulas, origin)
    if constants.any() and np.isfinite(constants).all():
        left = constants - slopes @ np.linalg.lstsq(slopes, constants)[0]
        if np.abs(left).max() > 1e-8 * np.abs(constants).max():
            raise ShareError("the hypotheses contradict each other", "Test them one at a time.")


def _zero(names: Names, position: int | None) -> Constraint:
    return f"{'a base or omitted term' if position is None else names.names[position]} = 0", estimate_at(
        names, position
    )


def _same(names: Names, one: int, other: int) -> Constraint:
    return f"{names.names[one]} = {names.names[other]}", difference(
        estimate_at(names, one), estimate_at(names, other)
    )


def _listed(names: Names, text: str) -> list[int | None] | None:
    """The estimates of a list of names and terms; None if the text is an expression."""
    positions: list[int | None] = []
    words = _WORD.findall(text)
    for word in words:
        bare = re.sub(r"\[[^\]]*\]|^/|(?<=\.)\(.*\)|^i\w*\(.*\)\.", "", word)
        if word not in names.names and (re.search(r"[-+/^(]|(?:^|\w)\*\w|^\*$", bare) or word == "/"):
            return None
    for word in words:
        try:
            positions += names.positions(word)
        except ShareError as error:
            try:
                positions += _matching(names, word)
            except ShareError:
                raise error from None
    return positions


def _equation(names: Names, typed: str) -> str:
    equation = names.equation("".join(typed.replace('"', "").split()))
    if equation not in (*names.equations, names.base_equation):
        known = listing(names.equations) or (names.fit.outcome if names.fit else "none")
        raise ShareError(
            f"there is no equation {typed.strip()}", f"The equations are: {known}.", typed.strip()
        )
    return equation


def _of_equations(names: Names, typed: list[str], listed: str | None) -> list[Constraint]:
    """``[a]``: all slopes of an equation are zero. ``[a=b]``: they are the same in both."""
    first, *others = (_equation(names, word) for word in typed)
    if listed and listed.strip():
        chosen = [
            names.keys[position][1] for position in _listed(names, listed) or () if position is not None
        ]
    else:
        chosen = [parts for _, parts in names.keys if parts[0][0] != "_cons" and parts[0][0][0] != "/"]
    positions = {key: position for position, key in enumerate(names.keys)}
    constraints = []
    for other in others or [None]:  # type: ignore[list-item]
        for parts in dict.fromkeys(chosen):
            one, two = positions.get((first, parts)), positions.get((other, parts))
            single = two if one is None else one
            constraints.append(_zero(names, single) if one is None or two is None else _same(names, one, two))
    return constraints


def _matching(names: Names, text: str) -> list[int]:
    """The estimates that belong to some terms. A wildcard or range may cover variables beyond the model."""
    design, found = design_of(names.result), []
    for word in _WORD.findall(re.sub(r"\s*([-#])\s*", r"\1", text)):
        own = [i for i, name in enumerate(names.names) if fnmatchcase(name.rpartition(":")[2], word)]
        if not own and design is not None:
            for term in terms_of(word.replace("@", "#"), design.data):
                exact = [i for i, key in enumerate(names.keys) if _belongs(key, term)]
                as_factors = tuple(replace(part, factor=True) for part in term)
                loose = [i for i, key in enumerate(names.keys) if _belongs(key, as_factors)]
                own += exact or (loose if word.isidentifier() else [])
        if not own and not (names.fit and key_of(word)[1] in names.zeros):
            raise ShareError(f"no estimate belongs to {word}", f"They are {listing(names.names, 12)}.", word)
        found += own
    return list(dict.fromkeys(found))


def _belongs(key: Key, term: Term) -> bool:
    parts = sorted(term, key=lambda part: (part.variable, bool(part.factor)))
    return len(parts) == len(key[1]) and all(
        variable == part.variable
        and bool(level) == part.factor
        and (not part.only or level in ["".join(level_text(own).split()) for own in part.only])
        for (variable, level), part in zip(key[1], parts, strict=True)
    )
