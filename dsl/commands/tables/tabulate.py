"""One- and two-way tables: by the survey design, or as plain frequencies."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from sharestat.dsl.commands.estimates.appearance import DECIMALS
from sharestat.dsl.commands.estimates.estimation import ESTIMATE_OPTIONS, ESTIMATION
from sharestat.dsl.commands.tables.options import frequency_table, survey_tables
from sharestat.dsl.declarations.argument_kinds import INTEGER, NAME, VARIABLE, VARLIST, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import VCE_OPTIONS, Subpopulation, uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.result import Result

SHARED_OPTIONS = [
    Option("CEll", "Shares of the whole table; the default with a design."),
    Option("Row", "Shares of each row."),
    Option("COlumn", "Shares of each column."),
    Option("Missing", "Take missing values as levels."),
    Option("NOLabel", "Show codes in place of value labels."),
    Option("Wrap", "Accepted from Stata scripts; a wide table is always cut into panels."),
    Option("NOKey", "Leave out the key to the cells."),
]
SURVEY_OPTIONS = [
    Option("COUnt", "Weighted counts."),
    Option("PERcent", "Percentages in place of proportions."),
    Option("PROPortion", "Proportions; the default."),
    Option("se", "Show standard errors."),
    Option("ci", "Show confidence intervals, on the logit scale for shares."),
    Option("cv", "Show coefficients of variation."),
    Option("obs", "Show unweighted counts."),
    *ESTIMATE_OPTIONS,
    Option("deft", "Show the square roots of the design effects against sampling with replacement."),
    Option("SRSsubpop", "Under svy:, compare with a simple random sample of the subpopulation."),
    Option("PEArson", "Pearson's test with the Rao-Scott correction; the default."),
    Option("lr", "The likelihood-ratio test with that correction."),
    Option("wald", "The adjusted Wald test."),
    Option("NOTest", "No test of independence."),
    Option("or|oddsratio", "For a 2 × 2 table, the odds ratio."),
    Option("rr|relrisk", "For a 2 × 2 table, the relative risks."),
    Option("rd|riskdiff", "For a 2 × 2 table, the risk differences."),
    Option("FORmat", "A display format such as %9.2f, which sets the decimals.", DECIMALS),
    Option("NOMARGinals", "Leave out the totals."),
    Option("VERTical", "Stack the ends of an interval."),
    Option("STUBWidth", "The minimum width of the row labels.", INTEGER),
    Option("CELLWidth", "The minimum width of a cell.", INTEGER),
    Option("CSEPWidth", "The space between columns.", INTEGER),
]
FREQUENCY_OPTIONS = [
    Option("CHi2", "Without a design: Pearson's test."),
    Option("LRchi2", "Without a design: the likelihood-ratio test."),
    Option("v|V", "Without a design: Cramér's V."),
    Option("GAMma", "Without a design: Goodman and Kruskal's gamma."),
    Option("Taub", "Without a design: Kendall's tau-b."),
    Option("Exact", "Without a design: Fisher's exact test of a 2 × 2 table."),
    Option("All", "Without a design: chi2, lrchi2, V, gamma and taub."),
    Option("EXPected", "Without a design: the expected frequencies."),
    Option("Freq", "Without a design: show the frequencies, also beside means."),
    Option("NOFreq", "Without a design: leave out the frequencies."),
    Option("sort", "Without a design: the most frequent level first."),
    Option(
        "SUmmarize", "Without a design: this variable's mean and standard deviation in each cell.", VARIABLE
    ),
    Option("MEAns", "With summarize(): only the means, unless more is named."),
    Option("NOMEans", "With summarize(): no means."),
    Option("STandard", "With summarize(): only the standard deviations, unless more is named."),
    Option("NOObs", "With summarize(): no second count of rows under weights, as is always so.", idle=True),
    Option("NOSTandard", "With summarize(): no standard deviations."),
    Option("matcell", "Without a design: store the frequencies in this matrix.", NAME),
    Option("matrow", "Without a design: store the rows' values in this matrix.", NAME),
    Option("matcol", "Without a design: store the columns' values in this matrix.", NAME),
]
GENERATE = Option("Generate", "Make an indicator for each level of the one variable, numbered from 1.", NAME)
OPTIONS = [*SHARED_OPTIONS, *SURVEY_OPTIONS, *FREQUENCY_OPTIONS, GENERATE]


@command(
    "TAbulate",
    "Tables",
    "One- and two-way tables, with the Rao-Scott test.",
    "tabulate country poorhealth, row percent se ci",
    arguments=optional(VARLIST),
    options=OPTIONS,
    **ESTIMATION,
)
def tabulate(session: Session, cmd: Command, **options: Any) -> list[Result]:
    """After csplan, or under svy:, the table is estimated by the design. Asking for several of cell, row,
    column and count gives a table of each.

    Otherwise it is Stata's table of frequencies, unless an option such as se asks for estimates.
    """
    if cmd.arguments is None:
        return _replayed(session, cmd, options)
    if len(cmd.arguments) > 2:
        raise ShareError("tabulate takes one or two variables", "Put the others in over().", cmd.arguments[2])
    declared = session.declared
    as_sample = cmd.unweighted and declared is not None and declared.conventions.incomplete_rows == "stay"
    estimates = any(option in cmd.options for option in SURVEY_OPTIONS) or session.imputations
    sampled = cmd.weight is not None and cmd.weight.kind == "pweight"
    classical = [option.name for option in FREQUENCY_OPTIONS if option in cmd.options]
    if not (uses_survey_design(session, cmd) or estimates or sampled or (as_sample and not classical)):
        return [frequency_table(session, cmd, **options)]
    if classical:
        cause = f"the option {classical[0]} is for plain frequencies, and this table holds estimates"
        remedy = "Estimated tables have the Rao-Scott test. For frequencies use `unweighted: tabulate`."
        raise ShareError(cause, remedy, classical[0])
    return survey_tables(session, cmd, **options)


def _replayed(session: Session, cmd: Command, options: dict[str, Any]) -> list[Result]:
    """The last estimated table with other items, which is what `svy: tabulate, row` means."""
    call = session.estimates and session.estimates.call
    fresh = cmd.condition or cmd.range or cmd.weight or cmd.by or (cmd.svy and cmd.svy != Subpopulation())
    allowed = {option.keyword for option in (*SHARED_OPTIONS, *SURVEY_OPTIONS) if option not in VCE_OPTIONS}
    if fresh or not call or call.kind != "table" or options.keys() - (allowed - {"missing", "over"}):
        raise ShareError("tabulate needs one or two variables", "Write: tabulate a [b]", "tabulate")
    given = call.arguments
    design = (
        given["design"].with_conventions(deff_reference="group")
        if "srssubpop" in options
        else given["design"]
    )
    again = replace(cmd, arguments=[name for name in (given["row"], given["column"]) if name], design=design)
    return survey_tables(
        session, again, **{name: given[name] for name in ("over", "missing") if given[name]}, **options
    )


@command(
    "tab1",
    "Tables",
    "A one-way table of each variable.",
    "tab1 sex educ",
    arguments=VARLIST,
    options=OPTIONS[:-1],
    **ESTIMATION,
)
def tab1(session: Session, cmd: Command, **options: Any) -> list[Result]:
    return [
        table
        for name in cmd.arguments
        for table in tabulate(session, replace(cmd, arguments=[name]), **options)
    ]


@command(
    "tab2",
    "Tables",
    "A two-way table of each pair of variables.",
    "tab2 sex educ poorhealth",
    arguments=VARLIST,
    options=[*OPTIONS[:-1], Option("FIRSTonly", "Only the pairs with the first variable.")],
    **ESTIMATION,
)
def tab2(session: Session, cmd: Command, *, firstonly: bool = False, **options: Any) -> list[Result]:
    if len(cmd.arguments) < 2:
        raise ShareError("tab2 needs at least two variables", "For one, use tabulate.")
    pairs = [
        list(pair) for pair in combinations(cmd.arguments, 2) if not firstonly or pair[0] == cmd.arguments[0]
    ]
    return [table for pair in pairs for table in tabulate(session, replace(cmd, arguments=pair), **options)]
