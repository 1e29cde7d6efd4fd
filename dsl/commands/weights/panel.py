"""Population margins and balanced samples."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sharestat.dsl.commands.files.use_and_save import DECIMAL, ENCODING, SHEET
from sharestat.dsl.declarations.argument_kinds import (
    FILE,
    FILES,
    INTEGER,
    NEW_VARIABLE,
    NUMLIST,
    VARIABLE,
    VARLIST,
    WORDS,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.io.files import with_suffix, write_data
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.weights import balance as balancing
from sharestat.engine.weights.margins.levels import number_in
from sharestat.engine.weights.margins.population import population_margins
from sharestat.engine.weights.margins.tables import margins_table

_PAIR = re.compile(r'\s*("[^"]*"|[^\s=",]+)\s*=\s*("[^"]*"|[^\s=",]+)[\s,]*')
_READING = [DECIMAL, ENCODING, SHEET]


def _pairs(text: Text) -> dict[str, Level]:
    pairs: dict[str, Level] = {}
    position = 0
    while position < len(text):
        if not (match := _PAIR.match(text.value, position)):
            raise text[position:].error(
                "old=new is needed here", 'Write, for example, map(M=1 F=2 "Norte"=11).'
            )
        number = number_in(match[2])
        pairs[match[1].strip('"')] = match[2].strip('"') if number is None else number
        position = match.end()
    return pairs


def _saving(text: Text) -> tuple[str, bool]:
    name, *rest = text.split(",", 1)
    if rest and rest[0].value.strip() != "replace":
        raise rest[0].error("saving() has only the option replace", "Write saving(FILE, replace).")
    return FILE.parse(name.strip()), bool(rest)


@command(
    "popmargins",
    "Weights",
    "Population margins from Eurostat's counts of people and deaths.",
    "popmargins using sysuse:share_population, base(2019) ages(50 60 70 80) geo(AT) regions ///\n"
    "    deaths(sysuse:share_deaths) survive(2021) saving(margins.csv, replace)",
    using=FILES,
    options=[
        Option("base", "The year of the population.", INTEGER, required=True),
        Option("ages", "The first year of each age band; the last band is open.", NUMLIST, required=True),
        Option("deaths", "The counts of deaths, if they are not a column of the population table.", FILES),
        Option("survive", "Subtract the deaths from the base year to the year before this one.", INTEGER),
        Option("geo", "The countries or areas, by code or name; every country by default.", WORDS),
        Option("REGions", "Add a total for each NUTS1 region, or for each region listed.", optional(WORDS)),
        Option("nuts", "Add a total for each region of this NUTS level.", INTEGER),
        Option(
            "codes",
            "Write countries in these codes: share has 11 for AT, and iso GR for EL.",
            choice("share", "iso", "eurostat"),
        ),
        Option("map", "Write areas or sexes (M, F) as the data do.", Kind("old=new ...", _pairs)),
        Option(
            "names",
            "Names for the columns country, sex, agegrp and nuts1, in that order.",
            Kind("names", lambda text: [valid_name(word) for word in text.words()]),
        ),
        Option("SAVing", "Write the margins to a file for calibrate.", Kind("filename[, replace]", _saving)),
        Option("replace", "Overwrite that file."),
        *_READING,
    ],
)
def popmargins(
    session: Session,
    cmd: Command,
    *,
    deaths: Sequence[Path] = (),
    saving: tuple[str, bool] | None = None,
    replace: bool = False,
    **options: Any,
) -> Result:
    """Reads demo_pjan, demo_r_d2jan, demo_magec and demo_r_magec as downloaded (TSV, SDMX-CSV or the older
    labelled CSV), or a table with the columns geo, year, sex, age and value. Loaded data do not change.

    Each death's age is shifted back to the base year. A count that is needed and absent is an error.
    An age band is written as its first year.
    """
    if replace and saving is None:
        raise ShareError("replace applies only to saving()", "Add saving(FILE), or leave it out.", "replace")
    files, dead = ([session.reading(path) for path in paths] for paths in (cmd.using, deaths))
    options["reading"] = {option.name: options.pop(option.name, None) for option in _READING}
    result = population_margins(files, deaths=dead or None, recode=options.pop("map", None), **options)
    if saving:
        path = with_suffix(session.path(saving[0]))
        result = result.noting(*write_data(margins_table(result), path, replace=replace or saving[1]))
        session.say(f"file {path} saved")
    return result


@command(
    "balance",
    "Weights",
    "Mark the balanced sample of some waves, and show retention.",
    "sysuse share_panel, clear\n"
    "balance if interview == 1, id(mergeid) wave(wave) waves(8 9) generate(balanced)",
    arguments=optional(VARLIST),
    clauses="if in",
    options=[
        Option("Generate", "A new variable that is 1 in every row of the balanced sample.", NEW_VARIABLE),
        Option("id", "For long data, what identifies a person.", VARLIST),
        Option("wave", "For long data, the wave.", VARIABLE),
        Option("waves", "For long data, the waves to combine; all by default.", NUMLIST),
        Option("HOUSEhold", "Use the household rule. For wide data, each wave's id may be listed.", VARLIST),
        Option("by", "Show retention in each group of these variables, in which ids are nested.", VARLIST),
    ],
)
def balance(
    session: Session, cmd: Command, *, generate: str | None = None, by: Sequence[str] = (), **options: Any
) -> Result:
    """For wide data, list a variable per wave that is 1, or any text, where the person was interviewed.
    For long data, give id() and wave(). Only rows within `if` count as interviews.

    A person is in the balanced sample if seen in every wave. A household is in it if any eligible member was
    seen in each wave, even if no one member was seen in all. No row is dropped.
    """
    groups = session.groups(cmd)
    within = list(dict.fromkeys([*groups.names, *by]))
    result = balancing.balance(
        session.data, cmd.arguments or (), eligible=session.rows(cmd, groups), by=within, **options
    )
    if generate:
        meta = Meta(result.title, {0.0: "No", 1.0: "Yes"})
        session.data = session.data.assign({generate: Column(result.per_row["balanced"], meta)})
    return result
