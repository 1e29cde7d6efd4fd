"""Cronbach's alpha, principal components and factors."""

from collections.abc import Sequence

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import all_of, called, vector
from sharestat.validation.readable.commands.describing import selected
from sharestat.validation.readable.commands.group_tests import is_surveyed, single_sample, weighted_rows
from sharestat.validation.readable.commands.models import OPTIMISER
from sharestat.validation.readable.commands.variables import make, stored
from sharestat.validation.readable.designs import VARIANCE_OPTIONS
from sharestat.validation.readable.estimates import rows_of, tidied
from sharestat.validation.readable.expressions import Scope, Value
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_LAYOUT = f"{VARIANCE_OPTIONS} blanks format altdivisor nolog"
_VARIES = 'if (!isTRUE(all(apply(items, 2, var, na.rm = TRUE) > 0))) stop("an item does not vary")'
_DISTINCT = 'if (any(-diff(roots) < 1e-9 * roots[1])) stop("some eigenvalues are equal")'


@in_r("alpha", ignores=f"{VARIANCE_OPTIONS} label")
def alpha(
    r: Writer,
    cmd: Command,
    *,
    asis: bool = False,
    reverse: Sequence[str] = (),
    casewise: bool = False,
    std: bool = False,
    item: bool = False,
    detail: bool = False,
    min: int = 1,
    generate: str | None = None,
) -> None:
    names = list(dict.fromkeys(cmd.arguments))
    if cmd.by or len(names) < 2:
        raise NotInRError("this form of alpha")
    sample = single_sample(r, cmd, names) if is_surveyed(r, cmd) else None
    if sample:
        weighted_rows(r, names)
    else:
        r.line(f"items <- as.matrix({selected(r, cmd)}[{vector(names)}])")
        r.line(f"items <- items[rowSums(!is.na(items)) >= {len(names) if casewise else min}, ]")
    r.hidden(_VARIES)
    weights = "w" if sample else None
    stated = vector(-1 if own in reverse else 1 for own in names)
    r.line(f"signs <- {stated if reverse or asis else called('item_signs', 'items', weights)}")
    r.line("items <- sweep(items, 2, signs, `*`)")
    value, items = (
        called(function, "items", weights, standardised="TRUE" if std else None)
        for function in ("cronbach", "item_table")
    )
    rows = f'data.frame(term = "alpha", estimate = {value})'
    if sample and not std and not sample.declared.replicate_df:
        estimate = called(
            "tested", tidied(r, "svyalpha(items, domain)", rows_of(["alpha"]), sample.df(), None)
        )
        by = {"survey::svyratio": ("estimate", "se")}
        r.table(
            estimate, by=by, checked=sample.checked(stats="list(alpha = rows$estimate)"), tolerance=ITERATIVE
        )
    elif sample:
        r.note("With std or replicates, R gives alpha no standard error.")
        r.table(rows, by={}, tolerance=ITERATIVE)
    if item or detail:
        r.table(rows, by={}, checked=f"result(rows, parts = list(result({items})))", tolerance=ITERATIVE)
        r.printed(items)
    elif not sample:
        r.table(rows, by={})
    if generate:
        _scores(r, cmd, generate, names, len(names) if casewise else min, weights, std=std)


def _scores(
    r: Writer, cmd: Command, new: str, names: Sequence[str], fewest: int, weights: str | None, *, std: bool
) -> None:
    """The mean of each row's items, if it has enough of them."""
    r.line(f".items <- sweep(as.matrix(d[{vector(names)}]), 2, signs, `*`)")
    if std:
        means = "apply(items, 2, weighted.mean, w)" if weights else "colMeans(items, na.rm = TRUE)"
        r.line(f".items <- scale(.items, {means}, sqrt(diag({called('item_moments', 'items', weights)})))")
    rows = all_of([Scope(r).rows(cmd), f"rowSums(!is.na(.items)) >= {max(fewest, 1)}"])
    make(r, new, stored(r, Value("unname(rowMeans(.items, na.rm = TRUE))"), ""), rows)
    r.step.tolerance = ITERATIVE


def _moments(r: Writer, cmd: Command, *, standardised: bool) -> None:
    """Make ``moments``, the matrix that is analysed."""
    names = list(dict.fromkeys(cmd.arguments))
    if len(names) < 2:
        raise NotInRError("a single variable")
    single_sample(r, cmd, names)
    weighted_rows(r, names)
    r.hidden(_VARIES)
    r.line(f"moments <- {called('item_moments', 'items', 'w', 'TRUE' if standardised else None)}")
    r.hidden('if (rcond(cov2cor(moments)) < 1e-9) stop("some items are collinear")')


def _kept(r: Writer, most: int | None, mineigen: float, *limits: str) -> None:
    """Make ``k``, the number of ``roots`` that are kept."""
    counts = [f"sum(roots > {literal(mineigen)})", *([str(most)] if most else []), *limits]
    r.line(f"k <- {called('min', *counts) if counts[1:] else counts[0]}")


def _solution(r: Writer, kind: str, loadings: str, function: str, tolerance: float = ITERATIVE) -> None:
    by = {function: ("estimate",)}
    r.table(
        f'data.frame(term = paste0("{kind}", seq_along(roots)), estimate = roots)', by=by, tolerance=tolerance
    )
    r.hidden(f'if (any(abs(colSums({loadings})) < 1e-9)) stop("the signs of some loadings are arbitrary")')
    r.table(
        called("loading_table", loadings, "colnames(items)", literal(kind)),
        by=by,
        checked="result(cbind(rows, floor_estimate = 1), list(n = nrow(items)))",
        tolerance=tolerance,
    )


@in_r("pca", ignores=_LAYOUT)
def pca(
    r: Writer,
    cmd: Command,
    *,
    components: int | None = None,
    mineigen: float = 1e-5,
    covariance: bool = False,
) -> None:
    _moments(r, cmd, standardised=not covariance)
    r.line("fit <- princomp(covmat = moments)", "roots <- unname(fit$sdev^2)")
    r.hidden(_DISTINCT)
    _kept(r, components, mineigen)
    _solution(r, "component", "fit$loadings[, 1:k, drop = FALSE]", "stats::princomp")


@in_r("factor", ignores=f"{_LAYOUT} pf")
def factor(
    r: Writer,
    cmd: Command,
    *,
    pcf: bool = False,
    ml: bool = False,
    factors: int | None = None,
    mineigen: float | None = None,
) -> None:
    _moments(r, cmd, standardised=True)
    r.line(f"fit <- eigen({'moments' if pcf else 'with_communalities(moments)'}, symmetric = TRUE)")
    r.line("roots <- fit$values")
    mineigen = mineigen if mineigen is not None else 1 if pcf else 5e-6
    if not ml:
        r.hidden(_DISTINCT)
        _kept(r, factors, mineigen)
        _solution(
            r, "factor", "fit$vectors[, 1:k, drop = FALSE] %*% diag(sqrt(roots[1:k]), k)", "base::eigen"
        )
        return
    size = len(set(cmd.arguments))
    _kept(r, factors, mineigen, str(sum((size - k) ** 2 >= size + k for k in range(1, size))))
    control = "list(opt = list(factr = 1, maxit = 5000))"
    r.line(f'fit <- factanal(covmat = moments, factors = k, rotation = "none", control = {control})')
    r.hidden('if (min(fit$uniquenesses) < 0.0051) stop("a uniqueness is at the bound of factanal")')
    r.line("loadings <- fit$loadings[, order(-colSums(fit$loadings^2 / fit$uniquenesses)), drop = FALSE]")
    r.line("roots <- unname(colSums(loadings^2))")
    _solution(r, "factor", "loadings", "stats::factanal", OPTIMISER)
