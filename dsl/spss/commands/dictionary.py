"""Formats, measurement levels, and copying the dictionary from one variable to another."""

from collections.abc import Sequence

from sharestat.dsl.declarations.argument_kinds import STRING, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.commands.common import LIST, TOPIC, keywords, read_by
from sharestat.dsl.spss.commands.datasets import opened
from sharestat.dsl.spss.commands.variables import labelled
from sharestat.dsl.spss.names import Names, lookup
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.binding import blank_column
from sharestat.dsl.spss.rules.copying import PARTS, paired, with_dictionary
from sharestat.dsl.spss.rules.formats import Format
from sharestat.engine.data.spss_dates import in_seconds
from sharestat.engine.io.spss.layout import WEIGHT, with_format


@command(
    "variables format",
    TOPIC,
    "Set display formats, as SPSS's FORMATS does.",
    "compute born = date.dmy(1, 7, 2020 - age)\nvariables format born (edate10) dw (f8.2)",
    arguments=read_by(
        "varlist (format) ...",
        lambda words: clauses.described(words, clauses.shown_in),
        clauses.written_lists,
    ),
    form="raw",
)
def format_(session: Session, cmd: Command) -> None:
    """A date format makes SPSS's seconds a date, for every command and in every saved file."""
    for names, form in cmd.arguments:
        data = session.data
        numeric = (name for name in labelled(session, names) if not (data[name].is_string or form.is_string))
        session.data = data.assign(
            {
                name: with_format(in_seconds(data[name]), form.kind, form.width, form.decimals)
                for name in numeric
            }
        )


@command(
    "variables level",
    TOPIC,
    "Set measurement levels, which a .sav file keeps.",
    "variables level sex (nominal) educ (ordinal) age (scale)",
    arguments=read_by(
        "varlist (nominal|ordinal|scale) ...",
        lambda words: clauses.described(words, clauses.level_in),
        clauses.written_lists,
    ),
    form="raw",
)
def level(session: Session, cmd: Command) -> None:
    for names, measure in cmd.arguments:
        data = session.data
        fitting = (
            name for name in labelled(session, names) if measure != "scale" or not data[name].is_string
        )
        session.data = data.assign({name: data[name].with_meta(measure=measure) for name in fitting})


@command(
    "variables copy",
    TOPIC,
    "Copy labels, missing values, formats and levels, as SPSS's APPLY DICTIONARY does.",
    "compute gender = sex\nvariables copy, source(sex) target(gender)",
    arguments=optional(STRING),
    options=[
        Option("source", "The variables to copy from; by default all.", LIST),
        Option("target", "Those to copy to, from one source; by default those of the same names.", LIST),
        Option("parts", "What to copy; by default all but merge, which adds value labels.", keywords(PARTS)),
        Option("newvars", "Make the targets that do not exist."),
    ],
)
def copy(
    session: Session,
    cmd: Command,
    *,
    source: Names | None = None,
    target: Names | None = None,
    parts: Sequence[str] = tuple(PARTS.split()[:-1]),
    newvars: bool = False,
) -> None:
    """The sources are in the file or dataset that is named, or else in the data. What a source lacks, its
    target keeps. Copying a whole file's dictionary also takes its weight."""
    data, other = session.data, opened(session, cmd.arguments or "*")
    for old, new in paired(other.names, data.names, source, target, create=newvars):
        column = (
            data[new]
            if new in data
            else blank_column(len(data), Format("A") if other[old].is_string else None)
        )
        if column.is_string != other[old].is_string:
            session.note(f"{new} is left as it is: of it and its source, only one holds text.")
        else:
            data = data.assign({new: with_dictionary(column, other[old], parts)})
    weight = lookup("".join(cases.setting(other, WEIGHT)), data.names)
    session.data = cases.with_setting(data, WEIGHT, [weight]) if weight and not (source or target) else data


@command(
    "variables sort",
    TOPIC,
    "Order the variables by name.",
    "variables sort",
    options=[Option("descending", "From Z to A.")],
)
def sort(session: Session, cmd: Command, *, descending: bool = False) -> None:
    """Numbers at the end of names count by their value, so that x9 comes before x10."""
    del cmd

    def key(name: str) -> tuple[str, int]:
        stem = name.rstrip("0123456789")
        return stem.casefold(), int(name[len(stem) :] or -1)

    session.data = session.data.select(sorted(session.data.names, key=key, reverse=descending))
