"""Running a statistic that assumes independent rows: its weights, its imputations and its r()."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.data.common import chosen, grouped, stacking, weights_of
from sharestat.dsl.commands.describing.summaries import unweighted_note
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe.summaries import Rows
from sharestat.engine.result.result import Result

Returned = Callable[[Result], dict[str, Any]]
COUNTING = "fweight iweight"
"""The weights that count cases. With iweights these need not be whole, as in SPSS."""


def run_classical(
    session: Session,
    cmd: Command,
    compute: Callable[..., Result],
    returned: Returned,
    *arguments: Any,
    kinds: str = f"aweight {COUNTING}",
    **options: Any,
) -> list[Result]:
    """One result, with its r(); or of stacked imputations, one for each and no r()."""
    rows = chosen(session, cmd)
    if weights := weights_of(session, cmd, rows, kinds):
        options["weight"] = replace(weights, kind="cases") if weights.kind == "iweight" else weights
    for imputation in stacking(session):
        rows = Rows.of(session.data, rows, None, imputation).mask
    each = grouped(session, [], rows)
    if each.size < 2:
        result = compute(session.data, *arguments, where=None if rows.all() else rows, **options)
        session.returned = returned(result)
        return [unweighted_note(session, cmd, result)]
    results, session.returned = [], {}
    for group in range(each.size):
        result = compute(session.data, *arguments, where=each.codes == group, **options)
        within = {name: levels[group] for name, levels in each.levels.items()}
        results.append(replace(result, within=within, title=f"{result.title} ({each.describe(group)})"))
    note = "Each imputation is shown by itself, and r() is empty. `mean`, `quantile` and `regress` pool them."
    return [*results[:-1], unweighted_note(session, cmd, results[-1].noting(note))]


def stats_as(**names: str) -> Returned:
    """An r() of some of a result's statistics, each under Stata's name for it."""
    return lambda result: {
        theirs: result.stats[ours] for theirs, ours in names.items() if ours in result.stats
    }


def refuse_under_design(**given: object) -> None:
    """Refuse the options that only a classical test has."""
    for name, value in given.items():
        if value:
            remedy = "Leave it out, or put `unweighted:` before the command to do without the design."
            raise ShareError(f"{name} assumes independent rows, and the design applies here", remedy, name)


def numeric_names(session: Session, names: Sequence[str] | None) -> list[str]:
    names = list(names or session.data.names)
    for name in names:
        if session.data[name].is_string:
            session.say(f"({name} ignored because string variable)")
    if not (names := [name for name in names if not session.data[name].is_string]):
        raise ShareError("there is no numeric variable", "Convert text with `destring` or `encode`.")
    return names
