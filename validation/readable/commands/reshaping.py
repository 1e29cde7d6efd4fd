"""Between wide and long data, by R's reshape."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sharestat.dsl.commands.data.reshape import Occasion
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import Varlist, numlist, variable_name
from sharestat.validation.readable.code import called, vector
from sharestat.validation.readable.commands.rows import sort_by
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

Time = int | str


def _stated(r: Writer, cmd: Command, j: Occasion | None, text: bool) -> list[Time]:
    """The occasions that j() lists."""
    if not cmd.arguments or "i" not in cmd.keywords or r.state.imputation:
        raise NotInRError("reshaping imputations, or as the last reshape did")
    if not j or not j.levels:
        return []
    if text:
        return [word.unquoted() for word in j.levels.words()]
    numbers = numlist(j.levels.standing_for(re.sub(r"(?<=\d)\s*-\s*(?=\d)", "/", j.levels.value)))
    if any(number != int(number) for number in numbers):
        raise NotInRError("occasions that are fractions")
    return [int(number) for number in numbers]


def _wide_name(stub: str, time: Time) -> str:
    return stub.replace("@", str(time)) if "@" in stub else f"{stub}{time}"


def _wide_variables(
    names: Sequence[str], stubs: Sequence[str], times: Sequence[Time], text: bool
) -> dict[str, dict[Time, str]]:
    """Each stub's variable on each occasion. One that fits several stubs goes to the longest."""
    found: dict[str, dict[Time, str]] = {stub: {} for stub in stubs}
    for own in names:
        for stub in sorted(stubs, key=len, reverse=True):
            before, _, after = stub.partition("@")
            match = re.fullmatch(re.escape(before) + ("(.+)" if text else r"(\d+)") + re.escape(after), own)
            if match and ((time := match[1] if text else int(match[1])) in times or not times):
                found[stub][time] = own
                break
    return found


@in_r("reshape long", ignores="favor")
def to_long(
    r: Writer, cmd: Command, *, i: Sequence[str] = (), j: Occasion | None = None, string: bool = False
) -> None:
    text, occasion = string or bool(j and j.is_text), j.name.value if j else "_j"
    times = _stated(r, cmd, j, text)
    stubs = list(dict.fromkeys(word.value for word in cmd.arguments))
    found = _wide_variables([own for own in r.data.names if own not in i], stubs, times, text)
    kinds = {stub: {r.is_text(own) for own in names.values()} for stub, names in found.items()}
    if r.state.variables.unknown or any(len(own) != 1 for own in kinds.values()):
        raise NotInRError("stubs whose variables are not known, or are not of one type")
    times = sorted(set(times) or {time for names in found.values() for time in names})
    for stub, names in found.items():
        if absent := [_wide_name(stub, time) for time in times if time not in names]:
            r.line(f"d[{vector(absent)}] <- {literal('') if True in kinds[stub] else 'NA_real_'}")
    varying = (vector(found[stub].get(time, _wide_name(stub, time)) for time in times) for stub in stubs)
    code = called(
        "reshape",
        "d",
        direction='"long"',
        varying=called("list", *varying),
        v_names=vector(stub.replace("@", "") for stub in stubs),
        timevar=literal(occasion),
        times=vector(times),
        idvar='".row"',
    )
    r.line(f"d <- {code}")
    tagged = r.state.variables.tagged
    _forget(r, [own for names in found.values() for own in names.values()])
    for stub, names in found.items():
        r.changed([stub.replace("@", "")], text=True in kinds[stub], tagged=bool(tagged & {*names.values()}))
    r.changed([occasion], text=text)
    _finish(r, [*i, occasion])


@in_r("reshape wide", ignores="favor string")
def to_wide(r: Writer, cmd: Command, *, i: Sequence[str] = (), j: Occasion | None = None) -> None:
    occasion = variable_name(j.name, r.data) if j else "_j"
    times = _stated(r, cmd, j, r.is_text(occasion))
    lists = ([w.value] if "@" in w.value else Varlist.parse(w).expand(r.data) for w in cmd.arguments)
    longs = {stub: stub.replace("@", "") for names in lists for stub in names}
    texts = [stub for stub, own in longs.items() if r.is_text(own)]
    tagged = bool(r.state.variables.tagged & {*longs.values()})
    if not times and r.run is None and texts:
        raise NotInRError("text on occasions that j() does not list")
    if not times and tagged:
        raise NotInRError("several kinds of missing value on occasions that j() does not list")
    code = called(
        "reshape",
        f"transform(d, .row = {r.key(i)})",
        direction='"wide"',
        v_names=vector(longs.values()),
        timevar=literal(occasion),
        idvar='".row"',
        sep='"@"',
    )
    r.line(f"d <- {code}")
    for stub in (stub for stub in longs if "@" in stub):
        pattern, new = f"^{longs[stub]}@(.+)", stub.replace("@", "\\1")
        r.line(f"names(d) <- sub({literal(pattern)}, {literal(new)}, names(d))")
    r.line('names(d) <- sub("@", "", names(d))')
    _forget(r, [occasion, *longs.values()])
    for stub in longs if times else ():
        names = [_wide_name(stub, time) for time in times]
        r.line(f"d[setdiff({vector(names)}, names(d))] <- {'NA_character_' if stub in texts else 'NA_real_'}")
        r.changed(names, text=stub in texts, tagged=tagged)
    if texts:
        r.line('d[] <- lapply(d, function(x) if (is.character(x)) replace(x, is.na(x), "") else x)')
    r.describe(unknown=r.state.variables.unknown or not times)
    _finish(r, i)


def _forget(r: Writer, names: Sequence[str]) -> None:
    r.changed(names)
    r.describe(empty=r.data.drop(names))


def _finish(r: Writer, keys: Sequence[str]) -> None:
    """Sort the rows. A design holds on if its variables do, and it has clusters."""
    r.line("d$.row <- NULL")
    sort_by(r, [(own, False) for own in keys])
    declared = r.state.declared
    if declared and not declared.lost:
        clustered = declared.needs_prefix or declared.stages[0].cluster
        if not (clustered and set(declared.variables) <= set(r.data.names)):
            declared = None
        elif declared.calibrated_on:
            declared = replace(declared, lost="a weighted design whose data were reshaped")
    r.change(declared=declared, panel=None)
