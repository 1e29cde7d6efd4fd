"""The last estimates as a data set, in the layouts of Stata's add-ons `regsave` and `parmest`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import FILE, NUMBER, STRING, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import read_data, write_data
from sharestat.engine.result.wald import tested_rows
from sharestat.engine.syntax.source import Text

_REPLACE = Option("replace", "Overwrite the file.")


def _columns(session: Session, level: float, *, eform: bool = False) -> dict[str, Any]:
    """A row for each column of e(b). A base or omitted term has the estimate 0 and no test."""
    posted = Posted(session.last_estimates())
    names, places = map(list, zip(*posted.columns, strict=True))
    estimate, se = (np.append(values, 0.0)[places] for values in (posted.estimate, posted.se))
    rows = tested_rows(estimate, se, posted.joint.df, level, eform)
    return {"name": np.array(names, dtype=object), **rows}


def _deliver(
    session: Session, frame: pd.DataFrame, path: Path | None, *, replace: bool, append: bool
) -> None:
    if path is None:
        if append:
            raise ShareError("append needs a file", "Name one after using.", "append")
        session.load(Dataset.of(frame))
        return
    path = path if path.suffix else path.with_name(f"{path.name}.dta")
    if append:
        frame = pd.concat([read_data(session.reading(path))[0].to_pandas(), frame], ignore_index=True)
    for note in write_data(Dataset.of(frame), path, replace=replace or append):
        session.note(note)


def _labels(text: Text) -> dict[str, str | float]:
    parts = text.split(",")
    if len(parts) % 2:
        raise text.error("addlabel() takes pairs of a name and a value", 'Write addlabel(model, "first").')

    def value(part: Text) -> str | float:
        return (
            NUMBER.parse(part) if part.value.lstrip("-").replace(".", "", 1).isdecimal() else part.unquoted()
        )

    return {name.unquoted(): value(part) for name, part in zip(parts[::2], parts[1::2], strict=True)}


@command(
    "regsave",
    "Output",
    "Save the last estimates as data, or put them in place of the data.",
    "regress age i.sex\nregsave using slopes, ci replace",
    using=optional(FILE),
    options=[
        Option("Tstat", "Add t."),
        Option("Pval", "Add p-values."),
        Option("ci", "Add intervals."),
        LEVEL,
        Option("ADDLABel", "Constant columns, as pairs of name and value.", Kind("name, value", _labels)),
        _REPLACE,
        Option("append", "Add the rows to the file."),
    ],
)
def regsave(session: Session, cmd: Command, *, level: float = 95, **options: Any) -> None:
    """The columns are var, coef, stderr and N, and r2 where the model has one."""
    found, stats = _columns(session, level), session.last_estimates().stats
    names = {"var": "name", "coef": "estimate", "stderr": "se"}
    extras = {
        "tstat": {"tstat": "t"},
        "pval": {"pval": "p"},
        "ci": {"ci_lower": "ci_low", "ci_upper": "ci_high"},
    }
    names |= {name: own for option in extras if option in options for name, own in extras[option].items()}
    columns = {name: found[own] for name, own in names.items()}
    columns |= {name: stats[own] for name, own in (("N", "n"), ("r2", "r2")) if own in stats}
    frame = pd.DataFrame(columns | options.get("addlabel", {}))
    _deliver(session, frame, cmd.using, replace="replace" in options, append="append" in options)


def _saving(text: Text) -> tuple[str, bool]:
    name, *rest = text.split(",", 1)
    return FILE.parse(name), bool(rest and parse_options(rest[0], [_REPLACE], "saving"))


@command(
    "parmest",
    "Output",
    "Save the last estimates as data, or put them in place of the data.",
    "regress age i.sex\nparmest, saving(slopes, replace)",
    options=[
        Option("SAving", "The file.", Kind("filename [, replace]", _saving)),
        Option("NOREstore|fast", "Put the estimates in place of the data."),
        Option("EForm", "Exponentiate the estimates."),
        LEVEL,
        Option("IDStr", "A text for the column idstr.", STRING),
        Option("IDNum", "A number for the column idnum.", NUMBER),
    ],
)
def parmest(session: Session, _cmd: Command, *, level: float = 95, **options: Any) -> None:
    """The columns are parm, estimate, stderr, dof and t (or z), p, min95 and max95, and eq for mlogit."""
    if not options.keys() & {"saving", "norestore"}:
        raise ShareError("parmest needs a place for its data", "Give saving() or norestore.")
    found, suffix = _columns(session, level, eform="eform" in options), f"{level:g}".replace(".", "_")
    equations, _, terms = zip(*(name.rpartition(":") for name in found["name"]), strict=True)
    columns: dict[str, Any] = {name: options[name] for name in ("idnum", "idstr") if name in options}
    columns |= {"eq": equations} if any(equations) else {}
    columns |= {"parm": terms, "estimate": found["estimate"], "stderr": found["se"]}
    columns |= {"z": found["t"]} if np.isinf(found["df"]).all() else {"dof": found["df"], "t": found["t"]}
    frame = pd.DataFrame(
        columns | {"p": found["p"], f"min{suffix}": found["ci_low"], f"max{suffix}": found["ci_high"]}
    )
    if "saving" in options:
        _deliver(
            session, frame, session.path(options["saving"][0]), replace=options["saving"][1], append=False
        )
    if "norestore" in options:
        session.load(Dataset.of(frame))
