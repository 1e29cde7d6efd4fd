"""Extended macro functions, as in ``local n : word count a b c``."""

from __future__ import annotations

import os
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

from sharestat.dsl.macros.display import displayed, parse_display
from sharestat.dsl.macros.environment import MacroEnvironment
from sharestat.dsl.macros.store import quoted, words_of
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column
from sharestat.engine.data.labels import label_sets
from sharestat.engine.data.missing import name_tag
from sharestat.engine.data.values import storage_type
from sharestat.engine.expressions.algebra import named_matrix
from sharestat.engine.expressions.environment import lookup
from sharestat.engine.expressions.matrix import Matrix
from sharestat.engine.expressions.strings import real, whole_word
from sharestat.engine.syntax.source import COMPOUND_STRING, Text

Compute = Callable[..., object]
_STRING = rf'({COMPOUND_STRING}|"[^"]*"|[^\s",]+)'
_MACRO = r"(\w+|(?:local|global)\(\w+\))"
_SCOPE = r"(loc|loca|local|gl|glo|glob|globa|global) (\w+)"
_FUNCTIONS: list[tuple[re.Pattern[str], Compute]] = []


@dataclass(frozen=True)
class Extended:
    compute: Compute
    arguments: tuple[Text, ...]

    def value(self, environment: MacroEnvironment) -> str:
        value = self.compute(environment, *self.arguments)
        return str(int(value) if isinstance(value, bool) else value)


def parse_extended(text: Text) -> Extended:
    for pattern, compute in _FUNCTIONS:
        if match := pattern.fullmatch(text.value):
            arguments = tuple(text[slice(*match.span(i + 1))] for i in range(pattern.groups))
            if compute is _display:
                parse_display(arguments[0])
            return Extended(compute, arguments)
    remedy = "`help macros` lists those that exist, with their arguments."
    raise text.error(f"unknown extended macro function: {text}", remedy).unsupported()


def _function(pattern: str) -> Callable[[Compute], Compute]:
    """Declare a function by its syntax. Each group is an argument, and a space stands for any spaces."""

    def declare(compute: Compute) -> Compute:
        _FUNCTIONS.append((re.compile(pattern.replace(" ", r"\s+"), re.DOTALL), compute))
        return compute

    return declare


def _macros(environment: MacroEnvironment, scope: str) -> dict[str, str]:
    return environment.macros.globals if scope.startswith("g") else environment.macros.locals


def _list(environment: MacroEnvironment, name: Text) -> list[str]:
    scope, _, bare = name.value.rstrip(")").rpartition("(")
    return words_of(_macros(environment, scope).get(bare, ""))


def _joined(words: list[str]) -> str:
    return " ".join(map(quoted, words))


def _column(environment: MacroEnvironment, name: Text) -> Column:
    return environment.data[variable_name(name, environment.data)]


@_function(r"word count\b(.*)")
def _word_count(_environment: MacroEnvironment, text: Text) -> int:
    return len(text.words())


@_function(r"word (\S+) of\b(.*)")
def _word(_environment: MacroEnvironment, number: Text, text: Text) -> str:
    if not (position := real(number.value)) >= 1:
        raise number.error(f"{number} is not the number of a word", "Count from 1.")
    return "".join(words_of(text.value)[int(position) - 1 : int(position)])


@_function(rf"list (uniq|dups|sort|clean|retok\w*|sizeof) {_MACRO}")
def _of_one_list(environment: MacroEnvironment, operation: Text, name: Text) -> int | str:
    words = _list(environment, name)
    if operation.value == "sizeof":
        return len(words)
    first = {word: i for i, word in reversed(list(enumerate(words)))}
    repeats = [word for i, word in enumerate(words) if first[word] != i]
    return _joined(
        {"uniq": list(dict.fromkeys(words)), "dups": repeats, "sort": sorted(words)}.get(
            operation.value, words
        )
    )


@_function(rf"list posof {_STRING} in {_MACRO}")
def _position(environment: MacroEnvironment, word: Text, name: Text) -> int:
    words = _list(environment, name)
    return words.index(word.unquoted()) + 1 if word.unquoted() in words else 0


@_function(rf"list {_MACRO}\s*(\||&|-|===|==|\bin\b)\s*{_MACRO}")
def _of_two_lists(environment: MacroEnvironment, left: Text, operator: Text, right: Text) -> bool | str:
    """Lists are multisets: ``a a b`` less ``a`` is ``a b``."""

    def parted(words: list[str], others: list[str]) -> tuple[list[str], list[str]]:
        unmatched = Counter(others)
        shared: list[str] = []
        own: list[str] = []
        for word in words:
            unmatched[word] -= 1
            (shared if unmatched[word] >= 0 else own).append(word)
        return shared, own

    a, b = _list(environment, left), _list(environment, right)
    shared, own = parted(a, b)
    lists = {"|": a + parted(b, a)[1], "&": shared, "-": own}
    if operator.value in lists:
        return _joined(lists[operator.value])
    return {"==": a == b, "===": sorted(a) == sorted(b), "in": not own}[operator.value]


@_function(rf"subinstr {_SCOPE} {_STRING}\s*{_STRING}\s*(?:,((?:\s*(?:all|word|count\(\w+ \w+\)))*))?")
def _subinstr(
    environment: MacroEnvironment, scope: Text, name: Text, old: Text, new: Text, options: Text
) -> str:
    value, flags = _macros(environment, scope.value).get(name.value, ""), options.value.split()
    pattern = whole_word(old.unquoted()) if "word" in flags else re.compile(re.escape(old.unquoted()))
    count = 0
    if old.unquoted():
        value, count = pattern.subn(lambda _: new.unquoted(), value, count=int("all" not in flags))
    if target := re.search(r"count\((\w+)\s+(\w+)", options.value):
        _macros(environment, target[1])[target[2]] = str(count)
    return value


@_function(rf"(length|u?d?strlen|copy) {_SCOPE}")
def _length_or_copy(environment: MacroEnvironment, operation: Text, scope: Text, name: Text) -> int | str:
    value = _macros(environment, scope.value).get(name.value, "")
    return value if operation.value == "copy" else len(value)


@_function(r"di(?:s|sp|spl|spla|splay)?\b(.*)")
def _display(environment: MacroEnvironment, text: Text) -> str:
    return displayed(environment, parse_display(text))[0]


@_function(r"var(?:i|ia|iab|iabl|iable)? l(?:a|ab|abe|abel)? (\w+)")
def _variable_label(environment: MacroEnvironment, name: Text) -> str:
    return _column(environment, name).meta.label


@_function(r"val(?:u|ue)? l(?:a|ab|abe|abel)? (\w+)")
def _label_name(environment: MacroEnvironment, name: Text) -> str:
    meta = _column(environment, name).meta
    return meta.label_name or (variable_name(name, environment.data) if meta.value_labels else "")


@_function(r"data l(?:a|ab|abe|abel)?")
def _data_label(environment: MacroEnvironment) -> str:
    return environment.data.label


@_function(r"lab(?:e|el)?\b\s*(\(\s*\w+\s*\)|\w+)\s*([-+\w.]+)(?: (\d{1,9}))?\s*(,\s*strict)?")
def _value_label(environment: MacroEnvironment, name: Text, code: Text, length: Text, strict: Text) -> str:
    data = environment.data
    if name.value.startswith("("):
        labels = _column(environment, name[1:-1].strip()).meta.value_labels
    else:
        labels = label_sets(data).get(name.value, {})
    if code.value == "maxlength":
        return str(max(map(len, labels.values()), default=0))
    key = real(code.value) if name_tag(code.value) is None else code.value
    return labels.get(key, "" if strict else code.value)[: int(length.value) if length else None]


@_function(r"t(?:y|yp|ype)? (\w+)")
def _type(environment: MacroEnvironment, name: Text) -> str:
    return storage_type(_column(environment, name))


@_function(r"f(?:o|or|orm|orma|ormat)? (\w+)")
def _format(environment: MacroEnvironment, name: Text) -> str:
    column = _column(environment, name)
    return column.meta.format or (
        f"%{max(int(storage_type(column)[3:]), 9)}s" if column.is_string else "%10.0g"
    )


@_function(r"sort(?:e|ed|edb|edby)?")
def _sorted_by(environment: MacroEnvironment) -> str:
    return " ".join(environment.data.sorted_by)


@_function(r"char (\w+\[\w*\])")
def _characteristic(environment: MacroEnvironment, name: Text) -> str:
    """With empty brackets, the names of those that there are."""
    known, lead = environment.data.characteristics, name.value[:-1]
    if name.value.endswith("[]"):
        return " ".join(key[len(lead) : -1] for key in known if key.startswith(lead))
    return known.get(name.value, "")


@_function(r"([res])\((scalars|macros|matrices)\)")
def _stored_names(environment: MacroEnvironment, kind: Text, sort: Text) -> str:
    wanted = {"scalars": float, "macros": str, "matrices": Matrix}[sort.value]
    names = environment.stored(kind.value)
    return " ".join(name for name in names if isinstance(lookup(environment, kind.value, name), wanted))


@_function(r'all (globals|scalars|matrices)(?: "([^"]*)")?')
def _defined_names(environment: MacroEnvironment, sort: Text, pattern: Text) -> str:
    known: dict[str, Iterable[str]] = {
        "globals": environment.macros.globals,
        "scalars": environment.scalars,
        "matrices": environment.matrices,
    }
    return " ".join(name for name in known[sort.value] if fnmatchcase(name, pattern.value or "*"))


@_function(rf"piece (\d{{1,9}}) (\d{{1,9}}) of {_STRING}\s*(?:,\s*nob\w*)?")
def _piece(_environment: MacroEnvironment, number: Text, width: Text, text: Text) -> str:
    lines = textwrap.wrap(text.unquoted(), max(int(width.value), 1), break_long_words=False)
    return "".join(lines[int(number.value) - 1 : int(number.value)])


@_function(r"permname (\w+)")
def _free_name(environment: MacroEnvironment, name: Text) -> str:
    tries = (f"{name}{number or ''}" for number in range(len(environment.data.columns) + 1))
    return next(own for own in tries if own not in environment.data)


@_function(r"(row|col)(n|na|nam|name|names|f|full|fullnames|e|eq|sof) (\w+|[re]\(\w+\))\s*(?:,\s*q\w*)?")
def _matrix_names(environment: MacroEnvironment, side: Text, part: Text, name: Text) -> int | str:
    matrix = named_matrix(environment, name)
    names = matrix.rows if side.value == "row" else matrix.columns
    if part.value == "sof":
        return len(names)
    if part.value[0] == "e":
        return _joined([own.rpartition(":")[0] or "_" for own in names])
    return _joined([own if part.value[0] == "f" else own.rpartition(":")[2] for own in names])


@_function(rf"dir {_STRING} (files?|dirs?) {_STRING}\s*(?:,((?:\s*(?:nofail|respect\w*))*))?")
def _directory(environment: MacroEnvironment, folder: Text, kind: Text, pattern: Text, _options: Text) -> str:
    path = environment.path(folder.unquoted())
    if not path.is_dir():
        raise ShareError(
            f"folder {path} does not exist", "Check the path.", folder.unquoted(), kind="cannot write"
        )
    found = [entry.name for entry in path.iterdir() if entry.is_dir() == (kind.value[0] == "d")]
    return " ".join(f'"{name}"' for name in sorted(found) if fnmatchcase(name, pattern.unquoted()))


@_function(r"pwd")
def _working_folder(environment: MacroEnvironment) -> str:
    return str(environment.directory.resolve())


@_function(r'env(?:i|ir|iro|iron|ironm|ironme|ironmen|ironment)? "?(\w+)"?')
def _environment(_environment: MacroEnvironment, name: Text) -> str:
    return os.environ.get(name.value, "")
