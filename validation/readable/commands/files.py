"""Loading, saving and combining data."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sharestat.dsl.declarations.argument_kinds import FILE
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import Varlist
from sharestat.engine.base.examples import PREFIX
from sharestat.engine.data.stacked import imputations_in
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.io.files import with_suffix
from sharestat.engine.syntax.source import Text
from sharestat.validation.readable.code import called, column, vector
from sharestat.validation.readable.commands.rows import follow_names, keep_rows, keep_variables
from sharestat.validation.readable.commands.variables import stored
from sharestat.validation.readable.expressions import Scope, Value, constant
from sharestat.validation.readable.files import loaded, read
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal


def _file(r: Writer, cmd: Command) -> Path:
    return cmd.using or r.names.path(FILE.parse(cmd.arguments))


@in_r("use", "import spss", "import sasxport5", ignores="clear")
def use(r: Writer, cmd: Command, *, case: str = "preserve") -> None:
    if cmd.declaration.name != "use" and not _file(r, cmd).suffix:
        raise NotInRError("a file named without its extension")
    r.load(read(r, _file(r, cmd), "d"))
    if case != "preserve" or cmd.declaration.name == "import sasxport5":
        r.line(f"names(d) <- {'toupper' if case == 'upper' else 'tolower'}(names(d))")
        follow_names(r, {own: own.upper() if case == "upper" else own.lower() for own in r.data.names})
    stacked = imputations_in(r.data)
    r.change(imputation=stacked and stacked.variable)
    if condition := Scope(r).rows(cmd):
        keep_rows(r, condition)
    if cmd.using and cmd.arguments:
        keep_variables(r, Varlist.parse(cmd.arguments).expand(r.data))


@in_r("sysuse", ignores="clear")
def sysuse(r: Writer, cmd: Command) -> None:
    if (name := str(cmd.arguments).strip('"').removesuffix(".dta")) == "dir":
        return
    r.load(read(r, Path(PREFIX + name), "d"))


@in_r("import delimited", "insheet", ignores="clear asdouble double comma")
def import_delimited(r: Writer, cmd: Command) -> None:
    path = with_suffix(_file(r, cmd), ".csv")
    if (cmd.using and cmd.arguments) or not path.is_file():
        raise NotInRError("this form of import")
    cmd.declaration.handler(r.names, cmd, **cmd.keywords)
    data = r.names.data
    r.inputs.append(path)
    r.load(loaded(r, path, data, "d", lenient=True, lower=True))
    if floats := [name for name in data.names if data[name].meta.storage == "float"]:
        r.line(f"d[{vector(floats)}] <- lapply(d[{vector(floats)}], function(x) float(x))")


@in_r("input")
def typed_data(r: Writer, cmd: Command) -> None:
    rows = [line.text.words() for line in cmd.body or ()]
    words, names = cmd.text.value.split()[1:], {}
    while words:
        storage = words.pop(0) if re.fullmatch(r"byte|int|long|float|double|str\w*\d|strL", words[0]) else ""
        names[words.pop(0)] = storage
    regular = all(len(row) == len(names) for row in rows) and all(map(str.isidentifier, names))
    if r.data.names or not regular or any(re.search(r"[`$]", word.value) for row in rows for word in row):
        raise NotInRError("this form of input")
    r.line(f"d <- data.frame(row.names = seq_len({len(rows)}))")
    for place, (variable, storage) in enumerate(names.items()):
        text = storage.startswith("str")
        cells = [constant(row[place].unquoted()) if text else _typed(r, row[place]) for row in rows]
        code = f"c({', '.join(cell.code for cell in cells)})"
        value = Value(code, "text") if text else Value(f"as.numeric({code})")
        r.line(f"{column(variable)} <- {stored(r, value, storage).code}")
        r.changed([variable], text=text, tagged=any(cell.tagged for cell in cells))


def _typed(r: Writer, word: Text) -> Value:
    return Scope(r).value(parse_expression(word))


@in_r("save", "saveold", ignores="replace orphans emptyok version")
def save(r: Writer, cmd: Command) -> None:
    """R keeps the data for later commands. It writes a file of its own, and never over sharestat's."""
    if cmd.arguments is None:
        raise NotInRError("save without a file name")
    path, holder = with_suffix(cmd.arguments), f"saved{len(r.state.saved) + 1}"
    holder = r.state.saved[path][0] if path in r.state.saved else holder
    r.line(f"{holder} <- d")
    if cmd.arguments not in r.temporary:
        r.printed(f"saveRDS(d, {literal(path.with_name(f'{path.stem}_from_r.rds').as_posix())})")
    r.change(saved={**r.state.saved, path: (holder, r.state.variables)})


@in_r("preserve")
def preserve(r: Writer, _cmd: Command) -> None:
    r.change(preserved=(*r.state.preserved, r.state))
    r.line(f"preserved{len(r.state.preserved)} <- d")


@in_r("restore")
def restore(r: Writer, _cmd: Command | None, *, not_: bool = False, preserve: bool = False) -> None:
    if not r.state.preserved:
        raise NotInRError("restore without preserve")
    earlier, declared = r.state.preserved[-1], r.state.preserved[-1].declared
    if declared and declared.calibration and declared is not r.state.declared:
        declared = replace(declared, lost="a calibrated design that was restored")
    if not not_:
        r.line(f"d <- preserved{len(r.state.preserved)}")
        r.change(variables=earlier.variables, declared=declared, imputation=earlier.imputation, built="")
    r.change(preserved=r.state.preserved if preserve else r.state.preserved[:-1])


def _using(r: Writer, path: Path, wanted: Varlist | None, keys: Sequence[str] = ()) -> None:
    """Read other data as ``using``, and add its variables to those that are known."""
    theirs, ours = read(r, path, "using"), r.state.variables
    names = theirs.empty.names
    if wanted:
        names = list(
            dict.fromkeys(
                [*keys, *(wanted.text.value.split() if theirs.unknown else wanted.expand(theirs.empty))]
            )
        )
        r.line(f"using <- using[{vector(names)}]")
    if r.state.imputation or imputations_in(theirs.empty):
        raise NotInRError("other data beside stacked imputations")
    names = [name for name in theirs.empty.names if name in names]
    if any(name in r.data and r.is_text(name) != theirs.empty[name].is_string for name in names):
        raise NotInRError("a variable that is text on one side only")
    added = {name: theirs.empty[name] for name in names if name not in r.data}
    r.describe(
        empty=r.data.assign(added), tagged=ours.tagged | theirs.tagged, unknown=ours.unknown or theirs.unknown
    )
    r.rows_changed(added=True)


def _outcomes(asked: Text | Sequence[int]) -> str:
    if not isinstance(asked, Text):
        return vector(asked)
    codes = {"mas": 1, "1": 1, "us": 2, "2": 2, "mat": 3, "3": 3}
    words = [word for word in asked.value.split() if "_" not in word]
    return vector(code for word in words for start, code in codes.items() if word.startswith(start))


@in_r("merge", ignores="noreport sorted nonotes")
def merge(
    r: Writer,
    cmd: Command,
    *,
    keepusing: Varlist | None = None,
    generate: str = "_merge",
    nogenerate: bool = False,
    keep: Text | Sequence[int] = (),
    assert_: Sequence[int] = (),
) -> None:
    if not cmd.arguments or not cmd.arguments[0] or cmd.arguments[1] is None or len(cmd.using) > 1:
        raise NotInRError("this form of merge")
    keys = r.groups(cmd, cmd.arguments[1].expand(r.data))
    _using(r, cmd.using[0], keepusing, keys)
    r.line(f"d <- merged(d, using, {vector(keys)})")
    r.line(*[f"stopifnot(d$.merge %in% {_outcomes(assert_)})"] if assert_ else [])
    r.line(*[f"d <- subset(d, .merge %in% {_outcomes(keep)})"] if keep else [])
    r.line("d$.merge <- NULL" if nogenerate else f'names(d)[names(d) == ".merge"] <- {literal(generate)}')
    r.changed([] if nogenerate else [generate])


@in_r("append", ignores="nonotes")
def append(r: Writer, cmd: Command, *, generate: str | None = None, keep: Varlist | None = None) -> None:
    if generate:
        r.assign(generate, "0")
    for number, path in enumerate(cmd.using, 1):
        _using(r, path, keep)
        r.line(*[f"{column(generate, 'using')} <- {number}"] if generate else [])
        r.line(f"d <- {called('appended', 'd', 'using')}")
