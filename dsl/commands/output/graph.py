"""Plots. Each goes into the report, and into a file on request."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.commands.output.graphs.memory import DRAWN, Picture, remember
from sharestat.dsl.declarations.argument_kinds import FILE, NAME, STRING, VARIABLE, VARLIST, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for
from sharestat.dsl.runtime.session import Session, StoredEstimates
from sharestat.engine import plots
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.report.plots.figures import retitle, save_figure

REPLACE = Option("replace", "Overwrite an existing file.")
OUTPUT = [
    Option("SAVing", "Save it as .png, .svg or .pdf.", FILE),
    REPLACE,
    Option("TItle", "Its title.", STRING),
]
BY = Option("by|over", "Each group of these variables on its own.", VARLIST)
_CALIBRATED = "recode age (50/59=50) (60/69=60) (70/79=70) (80/max=80) (else=.), generate(agegrp)\n"
_CALIBRATED += "calibrate sex#agegrp using sysuse:share_margins, by(country) generate(cciw)\n"


@command(
    "GRaph ESTimates|GRaph|GRaph compare",
    "Output",
    "Plot the last result, or a stored one, with its intervals.",
    "mean poorhealth, over(country)\ngraph estimates, sort saving(health.png) replace",
    arguments=optional(NAME),
    options=[
        Option("SERies", "The grouping variable whose levels get a colour each.", NAME),
        Option("sort", "Order the groups by their estimates."),
        *OUTPUT,
    ],
)
def graph_estimates(
    session: Session, cmd: Command, *, series: str | None = None, sort: bool = False, **output: Any
) -> None:
    """After `compare`, the designs stand side by side."""
    stored = session.state(StoredEstimates).results
    results = [entry.results[0] for entry in session.entries if entry.results]
    if cmd.arguments and cmd.arguments not in stored:
        raise unknown("stored estimate", cmd.arguments, stored, "`help graph` lists the kinds of graph.")
    if not results:
        raise ShareError("there is no result to plot", "Run a command such as `mean` first.")
    result = stored[cmd.arguments] if cmd.arguments else results[-1]
    _drawn(session, plots.plot_estimates(result, series=series, sort=sort), **output)


@command(
    "GRaph weights",
    "Output",
    "Plot the distribution of weights.",
    "graph weights, by(country) saving(weights.svg) replace",
    arguments=optional(VARLIST),
    clauses="if in",
    options=[BY, *OUTPUT],
)
def graph_weights(session: Session, cmd: Command, *, by: Sequence[str] = (), **output: Any) -> None:
    """With no variables, the design's weight, and the one that it started from."""
    data, names = session.data, cmd.arguments
    if not names:
        design = session.declared_design()
        steps, final = design.plan.adjustments, design.plan.weight or "weight"
        data = data.assign({final: design.weights} | ({"before": data[steps[0].start]} if steps else {}))
        names = ["before"] * bool(steps) + [final]
    _drawn(session, plots.plot_weights(data, names, by=by, where=_rows(session, cmd)), **output)


@command(
    "GRaph bounds|GRaph grid",
    "Output",
    "Plot the pairs of bounds that the last calibration tried.",
    _CALIBRATED + "graph bounds, saving(bounds.pdf) replace",
    options=OUTPUT,
)
def graph_bounds(session: Session, _cmd: Command, **output: Any) -> None:
    _drawn(session, plots.plot_bounds(session.declared_design()), **output)


@command(
    "GRaph MISSing|GRaph nonresponse",
    "Output",
    "Plot item non-response.",
    "sysuse ess\ngraph missing ppltrst happy, by(cntry) saving(missing.png) replace",
    arguments=VARLIST,
    clauses="if in",
    options=[BY, *OUTPUT],
)
def graph_missing(session: Session, cmd: Command, *, by: Sequence[str] = (), **output: Any) -> None:
    """Missing values labelled as not applicable are left out."""
    _drawn(
        session, plots.plot_missing(session.data, cmd.arguments, by=by, where=_rows(session, cmd)), **output
    )


@command(
    "GRaph TRACEs",
    "Output",
    "Plot the chains of the last impute.",
    "replace age = . in 1/200\nimpute (regress) age educ = sex, add(3)\n"
    "graph traces, saving(traces.png) replace",
    arguments=optional(VARLIST),
    options=[
        Option("STATistic", "What to follow; the mean by default.", choice("mean", "median", "p90")),
        *OUTPUT,
    ],
)
def graph_traces(session: Session, cmd: Command, *, statistic: Any = "mean", **output: Any) -> None:
    from sharestat.dsl.commands.imputation.mi import traces_of

    _drawn(session, plots.plot_traces(traces_of(session), cmd.arguments or (), statistic=statistic), **output)


def _rows(session: Session, cmd: Command) -> Any:
    """The command's rows, in one imputation if there are several."""
    rows = session.rows(cmd)
    if session.imputations:
        numbers = session.data.numeric(session.imputations.variable)
        rows &= numbers == numbers.min()
    return rows


@command(
    "GRaph lorenz",
    "Output",
    "Plot Lorenz or concentration curves, with their intervals.",
    "graph lorenz income, over(sex)",
    arguments=VARIABLE,
    clauses="if in weight",
    estimation=True,
    options=[
        BY,
        Option("rank", "Order the rows by this variable: the concentration curve.", VARIABLE),
        LEVEL,
        *OUTPUT,
    ],
)
def graph_lorenz(
    session: Session,
    cmd: Command,
    *,
    by: Sequence[str] = (),
    rank: str | None = None,
    level: float = 95,
    **output: Any,
) -> None:
    figure = plots.plot_lorenz(design_for(session, cmd), cmd.arguments, over=by, rank=rank, level=level)
    _drawn(session, figure, **output)


def _drawn(
    session: Session,
    figure: Any,
    *,
    saving: Path | None = None,
    replace: bool = False,
    title: str | None = None,
) -> None:
    if title is not None:
        retitle(figure, title)
    if saving:
        save_figure(figure, saving, replace=replace)
    remember(session, Picture(figure.get_suptitle(), figure))
    session.say(f"file {saving} saved" if saving else DRAWN)
