"""The graph of survivor functions."""

from sharestat.dsl.commands.models.survival import EXAMPLE, with_declared_weight
from sharestat.dsl.commands.output.graphs import looks
from sharestat.dsl.commands.output.graphs.memory import finish
from sharestat.dsl.commands.output.requests import Syntax, valued
from sharestat.dsl.declarations.argument_kinds import VARLIST
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for
from sharestat.dsl.runtime.session import Session
from sharestat.engine.models.survival.curves import kaplan_meier
from sharestat.engine.report.plots.results import curves_chart

SURVIVORS = Syntax(
    "",
    [
        valued("by", "varlist", "A curve for each group."),
        Option("ci", "Add pointwise confidence bands."),
        Option("SURvival", "Draw the survivor function, the default."),
        *looks.COMMON,
    ],
    refused="Failure CUMHaz Hazard ADjustfor STrata RISKTable TMAx TMIn Level addplot",
    draws=True,
)


@command(
    "sts graph",
    "Output",
    "Plot Kaplan-Meier survivor functions.",
    EXAMPLE + "sts graph, by(sex)",
    estimation=True,
    **SURVIVORS.shape,
)
def sts_graph(session: Session, cmd: Command) -> None:
    """The curves are those of sts list."""
    with SURVIVORS.attempt(session, cmd):
        options = SURVIVORS.request(session, cmd).options
        by = VARLIST.parse(text).expand(session.data) if (text := options.get("by")) else []
        result = kaplan_meier(design_for(session, with_declared_weight(session, cmd)), by=by)
        bands = "ci" in options and "se" in result.values
        if "ci" in options and not bands:
            session.note("There are no bands, as Greenwood's errors do not hold for this sample.")
        chart = curves_chart(result, "_t", steps=True, intervals=bands, start=(0, 1))
        finish(session, cmd, looks.dressed(chart, options), options)
