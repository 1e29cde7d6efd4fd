"""What could follow at the cursor: a command, one of its options, a variable or a file."""

import re
from collections.abc import Sequence
from pathlib import Path

from sharestat.dsl.declarations.declare import Declaration, command_names, find
from sharestat.dsl.declarations.help_pages import subjects
from sharestat.engine.syntax.source import Text

_LAST_NAME = re.compile(r'(?P<before>(?:[^"]|"[^"]*")*?)(?:"(?P<quoted>[^"]*)|(?P<bare>[^\s",()]*))')


def completions(line: str, variables: Sequence[str], directory: Path = Path()) -> tuple[str, list[str]]:
    """The unfinished word at the end of ``line``, and the words that it could become.

    Names of files start from ``directory``.
    """
    if (last := _LAST_NAME.fullmatch(line)) and _takes_a_file(_after_prefixes(last["before"])):
        typed, files = _files(directory, last["bare"] or last["quoted"] or "", quoted=last["bare"] is None)
        if files or not typed.isidentifier():
            return typed, files
    word = re.search(r"\w*$", line)[0]  # type: ignore[index]
    before = _after_prefixes(line[: len(line) - len(word)])
    words = before.split()
    found = _declaration(before)
    lead = words[1:] if found and found.name == "help" else words
    names = subjects() if found and found.name == "help" else command_names()
    following = (name.split()[len(lead) :] for name in names if name.split()[: len(lead)] == lead)
    candidates = [rest[0] for rest in following if rest]
    if found and found.name != "help":
        in_options = len(Text.of(before).split(",")) > 1 and before.count("(") == before.count(")")
        candidates += [o.name + "(" * bool(o.kind) for o in found.options] if in_options else variables
    return word, [candidate for candidate in dict.fromkeys(candidates) if candidate.startswith(word)]


def _takes_a_file(before: str) -> bool:
    """Whether a file's name comes next: after ``using``, as an argument, or in an option's brackets."""
    if not (found := _declaration(before)):
        return False
    head, *options = Text.of(before).split(",", 1)
    if options:
        opened = re.search(r"(\w+)\(\s*$", before)
        kinds = [option.kind for option in found.options if opened and option.matches(opened[1])]
        return any(kind and kind.is_file for kind in kinds)
    is_argument = found.arguments and (found.arguments.is_file or found.topic == "Files")
    return bool(is_argument and before[-1:].isspace()) or "using" in head.value.split()


def _files(directory: Path, typed: str, *, quoted: bool) -> tuple[str, list[str]]:
    """A folder ends in a slash. A name with a space gets quotes, if it has none."""
    folder, start = typed[: max(map(typed.rfind, "/\\")) + 1], re.split(r"[/\\]", typed)[-1]
    try:
        entries = sorted((directory / Path(folder.replace("\\", "/")).expanduser()).iterdir())
    except (OSError, RuntimeError, ValueError):
        return typed, []
    found = []
    for entry in entries:
        if entry.name.startswith(start) and (start or not entry.name.startswith(".")):
            name, opening = folder + entry.name, '"' if " " in entry.name and not quoted else ""
            ending = "/" if entry.is_dir() else '"' if quoted or opening else ""
            found.append(opening + name + ending)
    return typed, found


def _declaration(text: str) -> Declaration | None:
    found = find(tuple(re.findall(r"\w+", re.split(r"[^\w\s]", text, maxsplit=1)[0])[:3]))
    return found[0] if found else None


def _after_prefixes(text: str) -> str:
    while (found := _declaration(text)) and found.form.endswith("prefix"):
        if found.form == "bare prefix":
            text = re.sub(r"^\s*\w+\s*:?", "", text)
        elif len(parts := Text.of(text).split(":", 1)) == 2:
            text = parts[1].value
        else:
            break
    return text
