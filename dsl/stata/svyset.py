"""Declaring a design as Stata does."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NUMBER,
    NUMLIST,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.svyset_calibration import checked_model
from sharestat.dsl.runtime.svyset_settings import (
    REPLICATE_SETTINGS,
    Settings,
    declare,
    settings_of,
    stored,
    with_settings,
)
from sharestat.dsl.stata.svy_results import of_settings
from sharestat.dsl.syntax.lists import Varlist, abbreviates, variable_name
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.design.doubts import split_psus
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.syntax.source import Text

VCE = choice("LINEARized", "brr", "JACKknife", "JKnife", "BOOTstrap", "sdr")
_STAGE = ("strata", "fpc", "weight", "psu")
_JACKKNIFE = [
    Option("STRatum", "Each replicate's stratum.", NUMLIST),
    Option("MULTiplier", "Each replicate's variance multiplier.", NUMLIST),
    Option("fpc", "Each replicate's sampling rate or population count.", NUMLIST),
    Option("reset", "Forget those given before."),
]
_CLEARS = {
    "Weight": "wvar wtype", "vce": "vce mse", "dof": "dof", "mse": "mse",
    "POSTstrata": "poststrata postweight",
    "rake": "calmethod calmodel calopts", "regress": "calmethod calmodel calopts",
} | {f"{name[:3].upper()}weight": name for name in REPLICATE_SETTINGS.values()}  # fmt: skip


def _replicate_list(allowed: list[Option]) -> Kind:
    def parse(text: Text) -> tuple[Varlist, dict[str, Any]]:
        names, *rest = text.split(",", 1)
        options = parse_options(rest[0], allowed, "this list of weights") if rest else {}
        return Varlist.parse(names), {option.name: value for option, value in options.items()}

    return Kind("varlist [, ...]", parse, lambda parsed, session: (parsed[0].expand(session.data), parsed[1]))


def _unit(text: Text) -> list[Text]:
    """A sampling unit, or Stata 7's keyword and variable."""
    words = text.words()
    if len(words) > 2 or (len(words) == 2 and words[0].value not in (*_STAGE, "pweight", "iweight")):
        raise text.error("a stage has one variable for its units", "Combine several with `egen group()`.")
    return words


def _cleared(text: Text) -> list[str]:
    names = []
    for word in text.words():
        if not (found := [keys for spelling, keys in _CLEARS.items() if abbreviates(word.value, spelling)]):
            raise word.locate(unknown("setting", word.value, map(str.lower, _CLEARS)))
        names += found[0].split()
    return names


@command(
    "svyset",
    "Design",
    "Declare the design as in Stata, for commands under svy:.",
    "svyset psu [pweight = dw], strata(stratum)",
    arguments=optional(Kind("psu", _unit)),
    clauses="weight",
    options=[
        Option("STRata", "The stage's strata.", VARIABLE),
        Option("fpc", "The stratum's number of units, or its sampling rate if at most 1.", VARIABLE),
        Option("weight", "The stage's weight; the stages' weights are multiplied.", VARIABLE),
        Option("psu", "The sampling units, in the old syntax.", VARIABLE),
        Option(
            "SINGLEunit",
            "What to do with a stratum that has one unit.",
            choice("MISsing", "CERtainty", "SCAled", "CENtered"),
        ),
        Option("vce", "The variance estimator.", VCE),
        Option("mse", "Centre replicates at the full sample's estimate."),
        Option("dof", "Degrees of freedom, in place of the design's.", NUMBER),
        Option("BRRweight|BRRweights", "Balanced repeated replicate weights.", VARLIST),
        Option("fay", "Fay's factor in those weights.", NUMBER),
        Option("BSRweight|BSRweights", "Bootstrap weights.", VARLIST),
        Option("bsn", "The number of bootstrap weights behind each mean weight.", INTEGER),
        Option(
            "JKRweight|JKRweights",
            "Jackknife weights; takes stratum(), multiplier(), fpc() and reset.",
            _replicate_list(_JACKKNIFE),
        ),
        Option(
            "SDRweight|SDRweights",
            "Successive difference weights; takes fpc().",
            _replicate_list(_JACKKNIFE[2:3]),
        ),
        Option("POSTStrata", "The poststrata.", VARIABLE),
        Option("POSTWeight", "Their population sizes.", VARIABLE),
        Option(
            "rake",
            "Rake to totals(), as in rake(i.sex, totals(_cons=90 2.sex=50)).",
            Kind("varlist, ...", checked_model),
        ),
        Option(
            "REGress",
            "Calibrate linearly to totals(); takes ll() and ul().",
            Kind("varlist, ...", checked_model),
        ),
        Option("clear", "Forget the design, or these settings.", optional(Kind("settings", _cleared))),
        Option("srs", "Each row is a sampling unit, and there are no strata."),
        Option("noclear", "Keep the other settings."),
    ],
    form="stages",
)
def svyset(session: Session, cmd: Command, **first: Any) -> None:
    """The design is saved with the data. Estimates under svy: follow Stata's conventions: rows with missing
    values leave the design, and a stratum with one unit makes standard errors missing.
    """
    declared, stages = session.declared, [cmd, *cmd.stages]
    current = stored(declared.plan, settings_of(session.data)) if declared and declared.needs_prefix else {}
    doubts: list[str] = []
    if len(stages) == 1 and not cmd.arguments and not cmd.weight and first in ({}, {"clear": True}):
        if first:
            session.data, session.declared = with_settings(session.data, {}), None
    else:
        old_form = len(cmd.arguments or ()) == 2
        amending = old_form or "noclear" in first or isinstance(first.get("clear"), list)
        settings = {"version": "2", "stages": str(len(stages)), "vce": "linearized"} | (
            current if amending else {}
        )
        for number, stage in enumerate(stages, 1):
            _read_stage(session, stage, number, settings)
        _check(settings, [name for stage in stages for name in stage.keywords])
        declare(session, settings)
        with suppress(ShareError):  # as in Stata, the data need fit the design only when it is used
            doubts = [] if session.imputations else split_psus(session.declared_design())
    session.say(
        wrapped(session.declared.plan.describe(), "Design: ")
        if session.declared
        else "No design is declared."
    )
    for note in doubts:
        session.note(note)
    settings = settings_of(session.data)
    session.returned = of_settings(settings)
    if unused := [
        name for method, name in REPLICATE_SETTINGS.items() if name in settings and settings["vce"] != method
    ]:
        session.note(
            f"The weights in {unused[0]}() are used only with the matching vce(), which is {settings['vce']}."
        )


def _read_stage(session: Session, stage: Command, number: int, settings: Settings) -> None:
    options, words = stage.keywords, stage.arguments or []
    for name in options["clear"] if isinstance(options.get("clear"), list) else ():
        settings[name] = "linearized" if name == "vce" else ""
    if words:
        role = words[0].value if len(words) == 2 else "psu"
        name = "_n" if words[-1].value == "_n" else variable_name(words[-1], session.data)
        options |= {role: name} if role in _STAGE[:2] or role == "psu" else {}
        settings |= {"wvar": name, "wtype": "pweight"} if role.endswith("weight") else {}
    if weight := stage.weight:
        if weight.expression.form != "name" or weight.kind in ("aweight", "fweight"):
            remedy = "Write [pweight = VARIABLE], making the variable first if need be."
            raise weight.expression.text.error("svyset takes one variable as a sampling weight", remedy)
        kind = "iweight" if weight.kind == "iweight" else "pweight"
        settings |= {"wvar": variable_name(weight.expression.text, session.data), "wtype": kind}
    for name, value in options.items():
        if name in _STAGE:
            settings[f"{'su' if name == 'psu' else name}{number}"] = value
        elif name in ("rake", "regress"):
            settings |= {"calmethod": name, "calmodel": value[0], "calopts": value[1]}
        elif name in ("jkrweight", "sdrweight"):
            _read_replicates(session, name, value[0], value[1], settings)
        elif name not in ("clear", "noclear", "srs"):
            text = " ".join(value) if isinstance(value, list) else name if value is True else str(value)
            settings[name] = "jackknife" if (name, text) == ("vce", "jknife") else text


def _read_replicates(
    session: Session, setting: str, names: list[str], options: dict[str, Any], settings: Settings
) -> None:
    settings[setting] = " ".join(names)
    if setting == "sdrweight":
        if len(options.get("fpc", [0])) != 1:
            raise ShareError("these weights take one fpc", "Give a single number.", "fpc")
        settings["sdrfpc"] = "".join(map(repr, options.get("fpc", ())))
        return
    stale = tuple(f"{name}[jk_" for name in names) if options.pop("reset", False) else ()
    characteristics = {
        key: value for key, value in session.data.characteristics.items() if not key.startswith(stale)
    }
    for what, values in options.items():
        if len(values) not in (1, len(names)):
            raise ShareError(
                f"{what}() has {len(values)} values for {len(names)} weights", "Give one, or one each.", what
            )
        characteristics |= {
            f"{name}[jk_{what}]": repr(values[i % len(values)]) for i, name in enumerate(names)
        }
    session.data = replace(session.data, characteristics=characteristics)


def _check(settings: Settings, given: list[str]) -> None:
    if "srs" in given and (settings.get("strata1") or settings.get("su1", "_n") != "_n"):
        raise ShareError("srs excludes strata and clusters", "Leave it out.", "srs")
    if "rake" in given and "regress" in given:
        raise ShareError("rake() and regress() exclude each other", "Give one of them.", "regress")
    if "mse" in given and settings["vce"] == "linearized":
        raise ShareError("mse applies to replicates", "Add vce(brr), vce(jackknife) or the like.", "mse")
