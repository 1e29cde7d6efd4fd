"""Tests of a model's effects, and comparisons of a factor's levels by svycontrast."""

import re
from itertools import combinations

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, vector
from sharestat.validation.readable.commands.postestimation import argument_of, last_estimates
from sharestat.validation.readable.estimates import tidied
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal


def _effects(word: str) -> list[list[str]]:
    """The factors of each term in a word, with ``##`` written out."""
    groups = [[part.removeprefix("i.") for part in group.split("#")] for group in word.split("##")]
    some = (own for size in range(1, len(groups) + 1) for own in combinations(groups, size))
    return [[part for group in own for part in group] for own in some]


@in_r("contrast")
def contrast(
    r: Writer,
    cmd: Command,
    *,
    effects: bool = False,
    eform: bool = False,
    nosvyadjust: bool = False,
    level: float | None = None,
) -> None:
    """Either tests of factors and their interactions, or the comparisons of one factor's levels."""
    fitted, text = last_estimates(r), argument_of(cmd).strip()
    single = re.fullmatch(r"(?:(r|ar?|g|h|j)\.|i\.)?(\w+)", text)
    if single and (single[1] or effects):
        if single[2] not in fitted.factors or r.is_text(single[2]):
            raise NotInRError("contrasts other than of a model's numeric factor")
        weights = called("level_contrasts", "fit", literal(single[2]), literal(single[1] or "r"))
        r.line(f"gaps <- svycontrast(fit, {weights})")
        rows = tidied(r, "gaps", "data.frame(term = names(coef(gaps)))", fitted.df, level)
        r.table(
            called("tested", rows, eform="TRUE" if eform else None),
            by={"survey::svycontrast": ("estimate", "se")},
            checked="result(transform(rows, z = t), list(df = rows$df[1]))",
            tolerance=ITERATIVE,
        )
        return
    terms = list(dict.fromkeys(tuple(own) for word in text.split() for own in _effects(word)))
    if effects or not terms or not all(set(own) <= set(fitted.factors) for own in terms):
        raise NotInRError("this form of contrast")
    if fitted.df == "Inf":
        test = "with(gaps, data.frame(chi2 = chisq, df1 = df, p = pchisq(chisq, df, lower.tail = FALSE)))"
    else:
        adjust = not nosvyadjust and fitted.sample.rules != "ordinary"
        test = called("wald_f", "gaps$chisq", "gaps$df", fitted.df, None if adjust else "FALSE")
    each = f'function(term) {{ gaps <- effect_test(fit, strsplit(term, "#")[[1]]); cbind(term, {test}) }}'
    r.table(
        f"do.call(rbind, lapply({vector('#'.join(own) for own in terms)}, {each}))",
        by={},
        checked="result(rows, if (nrow(rows) == 1) rows[-1])",
        tolerance=ITERATIVE,
    )
