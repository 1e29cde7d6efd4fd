"""Contrasts between the levels of factors: tests of main effects and interactions, and single comparisons."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from math import prod
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.models.fit import Fit
from sharestat.engine.postestimation.inference import covariance_of, derived, joint_test, postestimation
from sharestat.engine.postestimation.names import fit_of, joint_of
from sharestat.engine.result.names import in_equation, level_name
from sharestat.engine.result.recording import makes, recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.terms.encoding import required_level

_PART = re.compile(r"(?:(i|c|r|a|ar|g|h|j)(?:b(\d+)|b\(([^()]*)\))?\.)?(\w+)")
_REMEDY = "Write educ, r.educ, rb2.educ, a.educ, ar.educ, g.educ, h.educ, j.educ, sex#educ or r.sex@educ."
_MOST = 5_000


@dataclass(frozen=True)
class Operand:
    variable: str
    operator: Literal["", "c", "@", "r", "a", "ar", "g", "h", "j"]
    """One of Stata's, ``c`` for a continuous variable, ``@`` for each level in turn, or empty."""
    base: str | None = None


Effect = tuple[Operand, ...]


@dataclass(frozen=True, eq=False)
class Contrast:
    test: str
    term: str
    label: str
    slopes: Floats
    """All missing if the contrast is not estimable."""


@recorded
@makes("contrast")
def contrast(
    result: Result,
    terms: str,
    *,
    effects: bool = False,
    eform: bool = False,
    level: float = 95,
    adjust: bool = True,
) -> Result:
    """A Wald test for each of ``terms`` in ``result``, and its single contrasts if it has an operator or
    ``effects`` is true. ``eform`` exponentiates those, and ``level`` is their confidence level in percent.
    Without ``adjust``, F has no survey adjustment.

    After a model they are contrasts of the linear predictor, with other factors balanced and covariates at
    zero (type III tests); ``_cons`` is the intercept. After means or margins, they are made within each
    level of any other variables.
    """
    first = result.imputations[0] if result.imputations else result
    titles = list(dict.fromkeys(row.test for row in contrast_rows(first, terms)))
    every = {id(own): contrast_rows(own, terms) for own in result.imputations or (result,)}

    def constraints(title: str, own: Result) -> tuple[Floats, Floats]:
        rows = [row for row in every[id(own)] if row.test == title]
        if len(rows) != sum(row.test == title for row in every[id(first)]):
            raise ShareError(f"the levels of {title} differ between imputations", "Merge its rare levels.")
        return values_of(own, rows)

    found = [joint_test(result, partial(constraints, title), adjust) for title in titles]
    values = {name: np.array([test[name] for test in found], dtype=float) for name in found[0]}
    tests = Result("Joint tests", titles, values, layout=Layout(show=tuple(values)))
    if np.isnan(values["p"]).any():
        tests = tests.noting("A test is missing if a cell is empty or there are too few sampling units.")
    stats = found[0] if len(found) == 1 else {}
    if not shows_effects(terms, effects):
        return replace(
            tests, title=f"Tests of effects after: {result.title}", design=result.design, stats=stats
        )
    table = single_contrasts(result, terms, eform=eform, level=level)
    return replace(table, stats={**table.stats, **stats}, parts=() if stats else (tests,))


@postestimation
def single_contrasts(result: Result, terms: str, *, eform: bool, level: float) -> Result:
    return contrasts_table(
        f"Contrasts after: {result.title}", result, contrast_rows(result, terms), eform, level
    )


def contrasts_table(
    title: str, result: Result, rows: Sequence[Contrast], eform: bool, level: float
) -> Result:
    estimate, slopes = values_of(result, rows)
    rounding = 1e-13 * (np.abs(slopes) @ np.abs(np.nan_to_num(joint_of(result).estimate)))
    estimate = np.where(np.abs(estimate) <= rounding, 0.0, estimate)
    table = derived(
        title,
        result,
        [row.term for row in rows],
        estimate,
        covariance_of(result, slopes),
        level=level,
        heading="exp(b)" if eform else "Contrast",
        logged=eform,
        labels=[row.label for row in rows],
    )
    missing = [row.term for row, value in zip(rows, estimate, strict=True) if np.isnan(value)]
    return table.noting(f"Not estimable, as a cell is empty: {listing(missing, 5)}.") if missing else table


def shows_effects(terms: str, effects: bool) -> bool:
    return effects or any(o.operator not in ("", "c", "@") for effect in parse_effects(terms) for o in effect)


def parse_effects(text: str) -> list[Effect]:
    """The terms of a contrast, with ``##`` written out."""
    effects: list[Effect] = []
    for word in re.sub(r"\s*([#@])\s*", r"\1", text).split():
        crossed, at, within = word.partition("@")
        each = [replace(_operand(part), operator="@") for part in re.split("[#@]", within)] if at else []
        groups = [[_operand(part) for part in group.split("#")] for group in crossed.split("##")]
        for size in range(1, len(groups) + 1):
            effects += [(*(o for group in some for o in group), *each) for some in combinations(groups, size)]
    for effect in effects:
        factors = [operand.variable for operand in effect if operand.operator != "c"]
        if len(set(factors)) < len(factors):
            raise ShareError("a factor is in one term twice", _REMEDY, max(factors, key=factors.count))
    if not effects:
        raise ShareError("no term was given", _REMEDY)
    return list(dict.fromkeys(effects))


def _operand(text: str) -> Operand:
    if not (match := _PART.fullmatch(text)):
        raise ShareError(f"{text or 'an empty name'} is not a term of a contrast", _REMEDY, text)
    operator: Any = "" if match[1] in (None, "i") else match[1]
    return Operand(match[4], operator, match[2] or match[3])


def values_of(result: Result, rows: Sequence[Contrast]) -> tuple[Floats, Floats]:
    slopes, estimate = np.array([row.slopes for row in rows]), joint_of(result).estimate
    return np.where(slopes != 0, slopes * estimate, 0.0).sum(axis=1), np.nan_to_num(slopes)


def contrast_rows(result: Result, terms: str) -> list[Contrast]:
    fit = fit_of(result)
    each = (_of_model(fit, effect) if fit else _of_cells(result, effect) for effect in parse_effects(terms))
    return [row for rows in each for row in rows]


def _comparisons(
    operand: Operand, levels: Sequence[Level], base: Level | None
) -> list[tuple[Any, Any, Floats]]:
    """Each contrast of one factor: its level, what that is compared with, and the weights of all levels."""
    unit, size, operator = np.eye(len(levels)), len(levels), operand.operator
    if operator == "@":
        return [(level, None, unit[i]) for i, level in enumerate(levels)]
    if size < 2:
        raise ShareError(f"{operand.variable} has a single level", "Contrast another.", operand.variable)
    if operator in ("", "r"):
        typed = {"first": levels[0], "last": levels[-1], **{level_text(level): level for level in levels}}
        if operand.base is not None:
            base = required_level(typed.get(operand.base, operand.base), operand.variable, levels)
        at = 0 if base is None else levels.index(base)
        return [(level, levels[at], unit[i] - unit[at]) for i, level in enumerate(levels) if i != at]
    others: dict[str, list[tuple[int, Level, list[int]]]] = {
        "a": [(i, levels[i + 1], [i + 1]) for i in range(size - 1)],
        "ar": [(i, levels[i - 1], [i - 1]) for i in range(1, size)],
        "g": [(i, "mean", list(range(size))) for i in range(size)],
        "h": [(i, "later", list(range(i + 1, size))) for i in range(size - 1)],
        "j": [(i, "earlier", list(range(i))) for i in range(1, size)],
    }
    return [(levels[i], word, unit[i] - unit[rest].mean(axis=0)) for i, word, rest in others[operator]]


def _crossed(
    effect: Effect, levels: Mapping[str, Sequence[Level]], bases: Mapping[str, Any], labels: Mapping[str, Any]
) -> Iterator[tuple[str, str, str, dict[str, dict[Level, Any]]]]:
    """Each contrast of a term: its test, name and label, and each factor's weights."""
    factors = [operand for operand in effect if operand.operator != "c"]
    choices = [_comparisons(o, levels[o.variable], bases.get(o.variable)) for o in factors]
    if prod(map(len, choices)) > _MOST:
        raise ShareError(f"a term has more than {_MOST:,} contrasts", "Group the levels first.")
    for choice in product(*choices):
        chosen = dict(zip(factors, choice, strict=True))
        test = term = ""
        words = []
        for operand in effect:
            name, mark = operand.variable, "@" if operand.operator == "@" else "#"
            if operand not in chosen:
                test, term = f"{test}#c.{name}", f"{term}#c.{name}"
                words.append(f"# c.{name}")
                continue
            sides = [side for side in chosen[operand][:2] if side is not None]
            text = " vs ".join(map(level_text, sides))
            test += f"@{text}.{name}" if mark == "@" else f"#{name}"
            term += f"@{text}.{name}" if mark == "@" else f"#({text}).{name}"
            text = " vs ".join(labels.get(name, {}).get(side) or level_text(side) for side in sides)
            words.append(f"@ {name} = {text}" if mark == "@" else f"# {name}: {text}")
        weights = {
            o.variable: dict(zip(levels[o.variable], own[2], strict=True)) for o, own in chosen.items()
        }
        yield test[1:] or "_cons", term[1:] or "_cons", " ".join(words)[2:] or "_cons", weights


def model_effect(fit: Fit, effect: Effect) -> Effect:
    """The effect with the model's continuous variables marked as such."""
    encoding, marked = fit.problem.encoding, []
    for operand in (operand for operand in effect if operand.variable != "_cons"):
        name = operand.variable
        continuous = name in encoding.continuous and operand.operator in ("", "c")
        if name in encoding.levels and operand.operator != "c":
            marked.append(operand)
        elif continuous:
            marked.append(Operand(name, "c"))
        else:
            remedy = f"Its factors are: {listing(encoding.levels) or 'none'}."
            raise ShareError(f"{name} is not in the model in that form", remedy, name)
    return tuple(marked)


def _of_model(fit: Fit, effect: Effect) -> Iterator[Contrast]:
    problem, effect = fit.problem, model_effect(fit, effect)
    encoding = problem.encoding
    continuous = sorted(operand.variable for operand in effect if operand.operator == "c")
    labels = {name: problem.data[name].meta.value_labels for name in encoding.levels}
    contrasted = [o.variable for o in effect if o.operator not in ("c", "@")]
    for test, term, label, weights in _crossed(effect, encoding.levels, encoding.bases, labels):
        x = np.zeros(len(encoding.columns))
        for position, column in enumerate(encoding.columns):
            if column.continuous == continuous and all(name in column.levels for name in contrasted):
                shares = (
                    weights[name][level] if name in weights else 1 / len(encoding.levels[name])
                    for name, level in column.levels.items()
                )
                x[position] = prod(shares)
        if not x.any() or (problem.model.absorbed and x[-1]):
            raise ShareError(f"the model has no term {test}", "Contrast a term of the model.", test)
        yield from by_equation(fit, x, test, term, label)


def by_equation(fit: Fit, x: Floats, test: str, term: str, label: str) -> Iterator[Contrast]:
    """A combination x of the model's columns, in each equation."""
    problem, size = fit.problem, len(fit.problem.seen.z)
    known = 1.0 if problem.basis.estimable(x[:, None])[0] else np.nan
    for number, equation in enumerate(problem.equations):
        slopes = np.zeros(len(fit.theta))
        slopes[number * size : (number + 1) * size] = x[problem.basis.kept[:size]]
        words = label if equation is None else f"[{problem.data[fit.outcome].describe(equation)}] {label}"
        yield Contrast(test, in_equation(equation, term), words, slopes * known)


@dataclass(frozen=True)
class Table:
    """The estimates of one term in one group of the variables that are not compared."""

    lead: str
    within: str
    words: str
    rows: dict[tuple[Any, ...], int]
    """Each cell's row in the result."""

    def contrast(self, test: str, term: str, label: str, slopes: Floats) -> Contrast:
        words = " ".join(filter(None, [self.lead, label, self.words]))
        return Contrast(self.lead + test + self.within, self.lead + term + self.within, words, slopes)


def tables_of(result: Result, variables: Sequence[str], only: Sequence[str] = ()) -> list[Table]:
    """The estimates by some variables, of ``only`` some terms if any are named."""
    for name in variables:
        if name not in result.levels or len(result) != len(joint_of(result).names):
            remedy = f"They are by: {listing(result.levels) or 'nothing'}."
            raise ShareError(f"the estimates are not by {name}", remedy, name)
    tables: dict[tuple[str, str], Table] = {}
    several = len(set(result.terms)) > 1
    for row, term in enumerate(result.terms):
        cell: tuple[Any, ...] = tuple(result.levels[name][row] for name in variables)
        if variables and None not in cell and (not only or term in only):
            rest = {
                v: keys[row]
                for v, keys in result.levels.items()
                if v not in variables and keys[row] is not None
            }
            lead, within = (
                f"{term}:" if several else "",
                "".join(f"@{level_name(*item)}" for item in rest.items()),
            )
            words = " ".join(f"@ {name} = {result.level_label(name, key)}" for name, key in rest.items())
            tables.setdefault((lead, within), Table(lead, within, words, {})).rows[cell] = row
    if not tables:
        raise ShareError("no estimate is by those variables together", "Contrast one factor at a time.")
    return list(tables.values())


def _of_cells(result: Result, effect: Effect) -> Iterator[Contrast]:
    only = [operand.variable for operand in effect if operand.operator == "c"]
    effect = tuple(operand for operand in effect if operand.operator != "c")
    variables = [operand.variable for operand in effect]
    for table in tables_of(result, variables, only):
        levels = {name: _sorted({cell[i] for cell in table.rows}) for i, name in enumerate(variables)}
        for test, term, label, weights in _crossed(effect, levels, {}, result.labels):
            slopes = np.zeros(len(result))
            for cell in product(*([level for level, w in weights[name].items() if w] for name in variables)):
                if cell not in table.rows:
                    slopes[:] = np.nan
                    break
                slopes[table.rows[cell]] = prod(weights[name][cell[i]] for i, name in enumerate(variables))
            yield table.contrast(test, term, label, slopes)


def _sorted(levels: set[Level]) -> list[Level]:
    return sorted(levels, key=level_text if any(isinstance(level, str) for level in levels) else None)
