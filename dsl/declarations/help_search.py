"""Looking through all of the help."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sharestat.dsl.declarations.declare import TRANSLATED, declarations
from sharestat.dsl.declarations.help_topics import function_help, topics
from sharestat.dsl.declarations.unavailable import remedies


class Page(NamedTuple):
    name: str
    summary: str
    details: str = ""


def matching_pages(words: Sequence[str]) -> list[Page]:
    """The pages with a word that starts with each of ``words``: by name first, then summary, then details."""
    patterns = [re.compile(rf"(?<![^\W_]){re.escape(_stem(word))}", re.IGNORECASE) for word in words]

    def places(page: Page) -> list[int]:
        return [next((i for i, part in enumerate(page) if pattern.search(part)), -1) for pattern in patterns]

    found = [page for page in _pages() if min(places(page)) >= 0 or page.name in words]
    wanted = " ".join(words).lower()
    if wanted in remedies() and wanted not in (page.name for page in found):
        found.append(Page(wanted, f"Not here: {remedies()[wanted]}"))
    return sorted(found, key=lambda page: (page.name != wanted, page.name not in words, sum(places(page))))


def _stem(word: str) -> str:
    """So that weights finds weighted, and calibration calibrate."""
    return re.sub(r"(?<=\w{4})(?:ation|ing|ed|es|s|e)$", "", word)


def _pages() -> Iterator[Page]:
    for own in declarations():
        if own.topic != TRANSLATED:
            options = (f"{option.usage} {option.help}" for option in own.options)
            yield Page(own.name, own.summary, " ".join([own.spelling, own.topic, own.details, *options]))
    for topic in topics():
        yield Page(topic.name, topic.summary, " ".join([*topic.also, topic.text]))
    for function in function_help():
        names = ", ".join(f"{name}()" for name in function.names)
        yield Page(names, function.summary, " ".join([function.group, *function.other_names]))
