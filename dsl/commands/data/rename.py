"""rename, renvars, renpfix and rensfix."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from sharestat.dsl.commands.data.common import rename_variables
from sharestat.dsl.declarations.argument_kinds import INTEGER, STRING, WORDS, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, new_names, valid_name
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text

_WILDCARD = re.compile(r"(\(#+\)|[*?#.=])(?:\[(\d+)\])?")
_CASES: dict[str, Callable[[str], str]] = {"lower": str.lower, "upper": str.upper, "proper": str.title}


@dataclass(frozen=True)
class Match:
    """A variable, and what each wildcard of the old pattern stood for."""

    name: str
    parts: tuple[str, ...] = ()


def _sides(text: Text) -> list[list[Text]]:
    sides = parse("data", "rename", text, "the names").children
    return [[span(text, name) for name in side.children] for side in sides]


def _matches(pattern: Text, data: Dataset) -> list[Match]:
    if not set(pattern.value) & set("*?#"):
        return [Match(name) for name in Varlist.parse(pattern).expand(data)]

    def group(wildcard: str) -> str:
        return {"*": "(.*?)", "?": "(.)", "#": r"(?<!\d)(\d+)"}.get(
            wildcard
        ) or rf"(\d{{{len(wildcard) - 2}}})"

    pieces = re.split(r"(\(#+\)|[*?#])", pattern.value)
    regex = re.compile("".join(group(piece) if i % 2 else re.escape(piece) for i, piece in enumerate(pieces)))
    found = [Match(name, match.groups()) for name in data.names if (match := regex.fullmatch(name))]
    if not found:
        raise pattern.error(
            f"no variable matches {pattern}", "`describe` lists the variables.", kind="unknown name"
        )
    return found


def _filled(pattern: Text, match: Match, numbers: Iterator[int] | None, adding: bool) -> str:
    """A new name. Its wildcards take the old ones' parts in order, or by a subscript as in ``*[2]``."""
    parts = iter(match.parts)

    def fill(found: re.Match[str]) -> str:
        wildcard, subscript = found.groups()
        if wildcard == "=":
            return match.name
        if subscript:
            part = dict(enumerate(match.parts, 1)).get(int(subscript))
        else:
            part = "" if adding and "#" in wildcard else next(parts, None)
        if part is None:
            remedy = "Give the old name as many, or number the new names with the option addnumber."
            raise pattern.error(f"{pattern} has more wildcards than the old name", remedy)
        if "#" in wildcard:
            part = str(next(numbers)) if numbers else part
            return str(int(part)).zfill(len(wildcard) - 2) if len(wildcard) > 1 and part.isdigit() else part
        return "" if wildcard == "." else part

    return _WILDCARD.sub(fill, pattern.value)


def _apply(
    session: Session, place: Text, pairs: Sequence[tuple[str, str]], dryrun: bool = False
) -> dict[str, str]:
    names: dict[str, str] = {}
    for old, new in pairs:
        if names.setdefault(old, valid_name(place.standing_for(new))) != new:
            raise ShareError(f"{old} would get two names", "Name it once.", old)
    targets = list(names.values())
    if len(set(targets)) < len(targets):
        twice = next(name for name in targets if targets.count(name) > 1)
        raise place.error(f"more than one variable would be called {twice}", "Give each its own name.")
    if dryrun:
        session.data.rename(names)
        session.say("\n".join(f"{old} -> {new}" for old, new in names.items()))
    else:
        rename_variables(session, names)
    return names


@command(
    "REName",
    "Data",
    "Rename variables.",
    "rename (age sex) (years gender)",
    arguments=Kind("old new | (old ...) (new ...)", _sides),
    options=[
        Option("Lower", "Put the names in lower case."),
        Option("Upper", "Put the names in upper case."),
        Option("Proper", "Start each word of the names with a capital."),
        Option("ADDnumber", "Fill # in the new names by counting, from 1 or this.", optional(INTEGER)),
        Option("RENumber", "Replace the old names' numbers by counting, from 1 or this.", optional(INTEGER)),
        Option("sort", "Count in the order of the names, not of the data."),
        Option("r", "Leave the names in r(oldnames) and r(newnames), and their number in r(n)."),
        Option("Dryrun", "Only show what would be renamed."),
    ],
)
def rename(
    session: Session,
    cmd: Command,
    *,
    addnumber: int | None = None,
    renumber: int | None = None,
    sort: bool = False,
    dryrun: bool = False,
    r: bool = False,
    **cases: bool,
) -> None:
    """In old names * stands for any characters, ? for one and # for a number. In new names the same signs
    copy them in order, *[2] copies the second, a point skips one, and = is the whole old name:
    `rename *_w5 *`. A declared design follows the new names."""
    olds, news = cmd.arguments[0], [name for side in cmd.arguments[1:] for name in side]
    if len(cases) > 1 or not (cases or news):
        raise ShareError("rename needs new names, or one of lower, upper and proper", "Write: rename old new")
    if len(cmd.arguments) > 2 and not cases:
        raise cmd.arguments[2][0].error("there are too many names", "Write: rename (a b c) (x y z)")
    if cases:
        convert = _CASES[next(iter(cases))]
        names = [match.name for old in [*olds, *news] for match in _matches(old, session.data)]
        _return(session, _apply(session, olds[0], [(name, convert(name)) for name in names], dryrun), r)
        return
    groups = [_matches(old, session.data) for old in olds]
    for group in groups if sort else ():
        group.sort(key=lambda match: re.sub(r"\d+", lambda digits: digits.group().zfill(32), match.name))
    if len(news) != len(olds):
        everything = [match for group in groups for match in group]
        groups = [everything] if len(news) == 1 else [[match] for match in everything]
    if len(groups) != len(news):
        raise news[0].error(
            f"there are {len(news)} new names for {counted(len(groups), 'variable')}", "Give one each."
        )
    start = renumber if addnumber is None else addnumber
    numbers = None if start is None else count(int(start))
    pairs = [
        (match.name, _filled(new, match, numbers, addnumber is not None))
        for group, new in zip(groups, news, strict=True)
        for match in group
    ]
    _return(session, _apply(session, news[0], pairs, dryrun), r)


def _return(session: Session, names: dict[str, str], wanted: bool) -> None:
    if wanted:
        session.returned = {
            "n": float(len(names)),
            "oldnames": " ".join(names),
            "newnames": " ".join(names.values()),
        }


def _pair(text: Text) -> list[str]:
    if len(words := WORDS.parse(text)) > 2:
        raise text.error("one or two words are needed", "Give the old text, and then the new.")
    return [*words, ""][:2]


_EDITS: dict[str, Callable[..., str]] = {
    "lower": lambda name, _: name.lower(),
    "upper": lambda name, _: name.upper(),
    "prefix": lambda name, text: text + name,
    "postfix": lambda name, text: name + text,
    "presub": lambda name, pair: pair[1] + name.removeprefix(pair[0]) if name.startswith(pair[0]) else name,
    "postsub": lambda name, pair: name.removesuffix(pair[0]) + pair[1] if name.endswith(pair[0]) else name,
    "subst": lambda name, pair: name.replace(*pair),
    "predrop": lambda name, size: name[size:],
    "postdrop": lambda name, size: name[: len(name) - size],
    "trim": lambda name, size: name[:size],
}
_PAIR = Kind("old new", _pair)


@command(
    "renvars",
    "Data",
    "Rename variables by one rule, or to the names after a backslash.",
    "renvars age sex, postfix(_w9)",
    arguments=optional(
        Kind("varlist [\\ newvars]", lambda text: text.split("\\" if "\\" in text.value else "/", 1))
    ),
    options=[
        Option("Lower", "Put the names in lower case."),
        Option("Upper", "Put the names in upper case."),
        Option("PREFix", "Put this in front.", STRING),
        Option("POSTFix|SUFFix", "Put this at the end.", STRING),
        Option("PRESub", "Replace text at the front.", _PAIR),
        Option("POSTSub", "Replace text at the end.", _PAIR),
        Option("SUBst", "Replace text anywhere.", _PAIR),
        Option("PREDrop", "Remove so many characters from the front.", INTEGER),
        Option("POSTDrop", "Remove so many characters from the end.", INTEGER),
        Option("Trim", "Keep so many characters.", INTEGER),
    ],
)
def renvars(session: Session, cmd: Command, **edits: object) -> None:
    olds, *news = cmd.arguments or [None]
    names = Varlist.parse(olds).expand(session.data) if olds else session.data.names
    if len(edits) + len(news) != 1:
        raise ShareError("renvars needs either new names or one option", "Write: renvars a b \\ c d")
    targets = new_names(news[0]) if news else []
    targets += [_EDITS[edit](name, value) for edit, value in edits.items() for name in names]
    if len(targets) != len(names):
        raise ShareError(f"there are {counted(len(targets), 'new name')} for {len(names)}", "Give one each.")
    _apply(session, cmd.text, list(zip(names, targets, strict=True)))


def _rename_ends(session: Session, cmd: Command, edit: str) -> None:
    pairs = [(name, _EDITS[edit](name, cmd.arguments)) for name in session.data.names]
    changed = _apply(session, cmd.text, [(old, new) for old, new in pairs if old != new])
    session.returned = {"varlist": " ".join(changed.values())}


@command(
    "renpfix", "Data", "Change or remove the start of variables' names.", "renpfix poor bad", arguments=_PAIR
)
def renpfix(session: Session, cmd: Command) -> None:
    _rename_ends(session, cmd, "presub")


@command(
    "rensfix", "Data", "Change or remove the end of variables' names.", "rensfix health _h", arguments=_PAIR
)
def rensfix(session: Session, cmd: Command) -> None:
    _rename_ends(session, cmd, "postsub")
