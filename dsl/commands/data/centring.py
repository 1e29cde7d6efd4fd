"""center, which centres or standardises several variables at once."""

from sharestat.dsl.commands.data.common import chosen, grouped, require_new, weights_of
from sharestat.dsl.commands.data.egen.job import at_most_one
from sharestat.dsl.commands.data.storing import new_numbers
from sharestat.dsl.declarations.argument_kinds import NAME, STRING, VARLIST, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Meta
from sharestat.engine.transform.derived import centred


@command(
    "center",
    "Data",
    "Subtract the mean from variables, in new ones named c_ and the old name.",
    "bysort country: center age, prefix(within_)",
    arguments=VARLIST,
    clauses="if in weight",
    options=[
        Option("PREfix", "The start of the new names.", NAME),
        Option("SUFfix", "The end of the new names.", STRING),
        Option("Generate", "The new name, for one variable.", NAME),
        Option("Inplace", "Change the variables themselves."),
        Option("Replace", "Overwrite variables that have the new names."),
        Option("Standardize", "Also divide by the standard deviation."),
        Option("Casewise", "Use only the rows that have all the variables."),
        Option("Meansave", "Keep the means, in variables that start with m_ or this.", optional(NAME)),
        Option("Double", "In a do-file, store doubles."),
        Option("NOLabel", "Give the new variables no labels."),
    ],
    by="within",
)
def center(
    session: Session,
    cmd: Command,
    *,
    prefix: str = "",
    suffix: str = "",
    generate: str = "",
    inplace: bool = False,
    replace: bool = False,
    standardize: bool = False,
    casewise: bool = False,
    meansave: bool | str = False,
    double: bool = False,
    nolabel: bool = False,
) -> None:
    """It takes aweights and fweights, and does not use the declared design."""
    names = cmd.arguments
    at_most_one(prefix=prefix or suffix, generate=generate, inplace=inplace)
    if generate and len(names) > 1:
        raise ShareError("generate() names one variable", "Use prefix() for several.", "generate")
    lead = prefix or ("" if suffix else "c_")
    targets = names if inplace else [generate or f"{lead}{name}{suffix}" for name in names]
    means = [f"{'m_' if meansave is True else meansave}{name}" for name in names] if meansave else []
    new = [*(() if inplace else targets), *means]
    require_new(session.data.select([]) if replace else session.data, new)
    rows = chosen(session, cmd) & session.data.complete(names if casewise else ())
    weights, groups = weights_of(session, cmd, rows, "aweight fweight"), grouped(session, cmd.by, rows)
    storage, columns = "double" if double else "", {}
    for place, (name, target) in enumerate(zip(names, targets, strict=True)):
        values, mean = centred(session.data.numeric(name), groups, weights, standardise=standardize)
        about = f"{session.data[name].meta.label or name} ({'standardized' if standardize else 'centered'})"
        columns[target] = new_numbers(session, values, storage, Meta("" if nolabel else about))
        if means:
            columns[means[place]] = new_numbers(session, mean, storage)
    session.data = session.data.assign(columns)
