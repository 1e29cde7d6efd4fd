"""One estimate under several designs."""

import re
from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.describing.inspecting import compare_variables
from sharestat.dsl.commands.design.csplan import design_from
from sharestat.dsl.commands.estimates.estimation import FLAGS
from sharestat.dsl.declarations.argument_kinds import STRING, VARIABLE, Kind, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.interpreter import results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.errors import ShareError
from sharestat.engine.design.design import Design
from sharestat.engine.estimate.differences import ADJUSTMENTS
from sharestat.engine.postestimation import comparison
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_BUILT_IN = choice(*comparison.BUILT_IN)


def _designs(text: Text) -> dict[str, str | Command]:
    """Each design's name, and the built-in design or the `csplan` command that it stands for."""
    designs: dict[str, str | Command] = {}
    while text := text.strip():
        if text.value.startswith("("):
            end = text.closing(0)
            label, *parts = (part.strip() for part in text[1 : end - 1].split(":", 1))
            if not (label and parts and parts[0]):
                raise text[:end].error("a design needs a name", "Write (name: strata(s) cluster(c)).")
            name, design, text = label.unquoted(), _design(parts[0]), text[end:]
        else:
            end = len(re.split(r"[\s(]", text.value, maxsplit=1)[0])
            label, text = text[:end], text[end:]
            name = design = _BUILT_IN.parse(label)
        if name in designs:
            raise label.error(f"the design {name} is given twice", "Give each its own name.")
        designs[name] = design
    return designs


def _subjects(text: Text) -> dict[str, str | Command] | Varlist:
    """Designs, or the two variables of Stata's command of this name."""
    words = [word.value for word in text.words()]
    is_pair = len(words) == 2 and all(
        word.isidentifier() and word not in comparison.BUILT_IN for word in words
    )
    return Varlist.parse(text) if is_pair else _designs(text)


def _design(text: Text) -> str | Command:
    if text.value in comparison.BUILT_IN:
        return text.value
    lead = "csplan " if re.match(r"using\b", text.value) else "csplan, "
    return parse_command(Text.join([text[:0].standing_for(lead), text]))


@command(
    "compare",
    "Output",
    "Set an estimate under several designs side by side, and test differences between groups.",
    "compare srs (unstratified: cluster(psu)) declared, differences(country) versus(AT): ///\n"
    "    mean poorhealth, over(country)",
    arguments=optional(Kind("designs | varname varname", _subjects)),
    options=[
        Option("DIFFerences", "Test the differences between the levels of this grouping variable.", VARIABLE),
        Option("versus|vs", "Test each level against this one, and not every pair.", STRING),
        Option(
            "ADJust", "Adjust the p-values for the number of tests under each design.", choice(*ADJUSTMENTS)
        ),
    ],
    form="optional prefix",
    clauses="if in",
)
def compare(session: Session, cmd: Command, **options: Any) -> list[Result]:
    """A design is (name: options of csplan), which has the declared weight unless it names one, or
    (name: using FILE), or one of:

      declared    the declared design
      srs         its weighted estimates, with the variance of a simple random sample
      weights     its weights, with no strata or clusters
      unweighted  no weights either

    With none given, they are srs and declared. For poverty and models, srs is the same as weights.

    Without a command, `compare a b` is Stata's: it counts the rows where a is below, equal to or above b.
    """
    if isinstance(cmd.arguments, Varlist) != (cmd.inner is None) or (cmd.inner is None and options):
        cause = "compare needs either designs and a command, or two variables"
        raise ShareError(cause, "Write `compare srs declared: mean y`, or `compare a b`.")
    if cmd.inner is None:
        compare_variables(session, cmd, cmd.arguments)
        return []
    if cmd.condition or cmd.range:
        raise ShareError("if and in belong to the estimate", "Put them after the colon.")
    wanted = cmd.arguments or {"srs": "srs", "declared": "declared"}
    innermost = cmd.inner
    while innermost.inner:
        if innermost.declaration.name in ("by", "bysort", "compare"):
            raise ShareError(f"{innermost.declaration.name} cannot follow compare", "Use over() for groups.")
        innermost = innermost.inner
    if not innermost.declaration.estimation:
        name = innermost.declaration.name
        raise ShareError(
            f"{name} is not an estimation command", "Compare mean, tabulate, poverty or the like.", name
        )
    if FLAGS in innermost.options:
        raise ShareError("a comparison has no reliability flags", "Flag the estimate on its own.", "flags")
    designs: dict[str, Design | str] = {
        name: design
        if isinstance(design, str)
        else design_from(session, design.resolved(session), inherit=True)
        for name, design in wanted.items()
    }
    results = _estimates(session, cmd.inner, designs)
    return [comparison.compare(result, designs, **options) for result in results]


def _estimates(session: Session, inner: Command, designs: dict[str, Design | str]) -> list[Result]:
    """Run the command on the declared design, or else on the last one given, which is then forgotten."""
    before = session.data, session.declared
    given = [design for design in designs.values() if isinstance(design, Design)]
    if session.declared is None and ("declared" in designs.values() or not given):
        raise ShareError("no design is declared", "Declare one with `csplan`, or give each in parentheses.")
    try:
        if session.declared is None:
            session.adopt(given[-1])
        assert session.declared is not None
        session.declared = replace(session.declared, needs_prefix=False)
        return results_of(session, inner)
    finally:
        session.data, session.declared = before
