"""SHARE: opening a release, and its missing codes."""

from typing import Any

from sharestat.dsl.commands.data.common import computed_variables
from sharestat.dsl.commands.files.use_and_save import CLEAR, load
from sharestat.dsl.declarations.argument_kinds import FILES, NUMLIST, STRING, VARLIST, WORDS, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.examples import PREFIX
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table, wrapped
from sharestat.engine.surveys.share.missing_codes import decode_missing
from sharestat.engine.surveys.share.release import share_use


@command(
    "shareuse",
    "Surveys",
    "Open modules and waves of a SHARE release, joined.",
    "shareuse using sysuse:share, waves(9) modules(dn ho) weights partner(age_int) clear",
    using=FILES,
    options=[
        Option("Waves", "The waves; all by default.", NUMLIST),
        Option("Modules", "The modules, such as dn ph gv_health. The coverscreen is always read.", WORDS),
        Option("keep", "Only these variables, besides ids and weights; wildcards work.", WORDS),
        Option("Countries", "Only these, as two-letter codes or SHARE's numbers.", WORDS),
        Option("Partner", "Add the partner's value of these variables, as NAME_p.", WORDS),
        Option("WEIghts", "Join the weights and the design, and any longitudinal weights of these waves."),
        Option("IMPutations", "Join the imputations, and declare them."),
        Option("wide", "A row for each person, with variables NAME_w8, NAME_w9 and so on."),
        Option("long", "A row for each person and wave, as is the default."),
        Option("EVERYone", "Keep the household members who were not interviewed."),
        Option("NOCOPY", "Leave the household, financial and family respondents' answers with them."),
        Option("carry", "Carry these variables forward too.", WORDS),
        Option("NOCARRY", "Carry no baseline answers forward."),
        Option("codes", "Leave codes such as -1 as numbers."),
        Option("RELease", "The release, such as 9-0-0, if the folder has several.", STRING),
        CLEAR,
    ],
)
def shareuse(
    session: Session, cmd: Command, *, nocopy: bool = False, nocarry: bool = False, **options: Any
) -> None:
    """Give the folder, which is searched with its subfolders for names such as sharew9_rel9-0-0_dn.dta.
    A row is an interview. Ids and weights lose the wave's number: hhid, coupleid, mergeidp, dw, cciw, cchw.

    Answers to ho, hh and co go to the whole household, and those to as, ft and ch to the partner. Baseline
    answers, such as education, come from the latest earlier wave in the folder that has them. Codes become
    missing values, as with `sharemissing`. A table says what matched.
    """
    options.pop("clear", None)
    if options.pop("long", False) and "wide" in options:
        raise ShareError("long and wide contradict each other", "Give one.", "long")
    if nocarry and "carry" in options:
        raise ShareError("carry() and nocarry contradict each other", "Give one.", "nocarry")
    opened = share_use(cmd.using, copy=not nocopy, **{"carry": not nocarry, **options})
    for path in opened.paths:
        if not path.name.startswith(PREFIX):
            session.reading(path)
    load(session, cmd, opened.data, [])
    headings = ["Wave", "Module", "Rows", "Left out", "Interviews without one", "Copied to", "Carried to"]
    rows = [
        [str(wave), module, *map("{:,}".format, counts)] for wave, module, *counts in opened.report.to_numpy()
    ]
    session.say(table(Grid(headings, 2, rows)))
    for note in opened.notes:
        session.note(note)


@command(
    "sharemissing",
    "Surveys",
    "Turn SHARE's missing codes into labelled missing values.",
    "sharemissing",
    arguments=optional(VARLIST),
    options=[Option("force", "Convert small codes in variables that have true negative values too.")],
)
def sharemissing(session: Session, cmd: Command, *, force: bool = False) -> None:
    """Don't know (-1, -9999991) becomes .a, refusal (-2, -9999992) .b, and -3, -4, -5, -7 and -9 become
    .c to .g; -91 to -99 become .h to .p, and easySHARE's -10 to -16 become .t to .z. Each keeps its label.
    The default is every variable but those that the script computed, and the flags of imputations.
    """
    computed = computed_variables(session.data)
    session.data, changed, notes = decode_missing(
        session.data, cmd.arguments or (), force=force, computed=computed
    )
    where = listing(f"{name} {number:,}" for name, number in changed.items())
    session.say(
        wrapped(f"({counted(sum(changed.values()), 'code')} made missing{': ' if where else ''}{where})")
    )
    for note in notes:
        session.note(note)
