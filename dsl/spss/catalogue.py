"""SPSS's commands by name: which are translated, which are safe to skip, and what to use for others."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, Literal, TypeVar

from sharestat.dsl.spss import translations
from sharestat.dsl.spss.words import fits
from sharestat.engine.base.errors import nearest
from sharestat.engine.syntax.source import Text

F = TypeVar("F", bound=Callable[..., Iterable[Any] | None])
Role = Literal["transformation", "setting", "immediate", "procedure", ""]
_HEAD = re.compile(r"\s*([A-Za-z2][\w-]*)")


@dataclass(frozen=True)
class Entry:
    name: str
    role: Role
    """When its lines run. A ``transformation`` waits for the next pass through the data, and a ``setting``
    does not. An ``immediate`` command causes that pass, and a ``procedure`` also ends TEMPORARY."""
    translate: Callable[..., Any] | None = None
    message: str = ""
    """Why it is skipped or, if it has no role, what to use instead."""


_SKIPPED: dict[tuple[Role, str], str] = {
    ("transformation", "it only affects SPSS's display"): "WRITE FORMATS"
    "|VARIABLE WIDTH|VARIABLE ALIGNMENT|VARIABLE ROLE|VARIABLE ATTRIBUTE|DATAFILE ATTRIBUTE|TITLE|SUBTITLE"
    "|FILE LABEL|ADD DOCUMENT|DROP DOCUMENTS|DISPLAY|SHOW|ECHO|CACHE|PRESERVE|RESTORE|DATASET DISPLAY"
    "|SYSFILE INFO|MRSETS|CSPLAN VIEW|OMSINFO|OMSLOG|TSET|OUTPUT MODIFY|OUTPUT NEW|OUTPUT NAME|OUTPUT CLOSE"
    "|OUTPUT ACTIVATE|OUTPUT DISPLAY|OUTPUT OPEN|OMSEND|PERMISSIONS",
    ("transformation", "no file is written; `--report` and `--json` save the results"): "OUTPUT EXPORT"
    "|OUTPUT SAVE",
    ("procedure", "it only describes the variables"): "CODEBOOK",
    ("procedure", "SPSS's charts are not drawn"): "GRAPH|GGRAPH|BEGIN GPL|IGRAPH|XGRAPH|PPLOT|TSPLOT|SPCHART",
}
_REFUSED = {
    "Scripts cannot run a shell, Python or R. Do that step outside, and GET its file.": "BEGIN PROGRAM|HOST"
    "|SCRIPT|SPSSINC|STATS|MATRIX|EXTENSION",
    "Use FREQUENCIES with /STATISTICS and /PERCENTILES, or MEANS.": "OLAP CUBES|REPORT|RATIO STATISTICS",
    "Use NPAR TESTS.": "NPTESTS",
    "Use CTABLES, CROSSTABS or MEANS.": "TABLES|MULT RESPONSE",
    "Use UNIANOVA, CSGLM or REGRESSION.": "ANOVA|MANOVA|WLS|PARTIAL CORR",
    "Use CSLOGISTIC or CSORDINAL; a .share script also has `probit`, `poisson` and `glm`.": "PLUM"
    "|GENLIN|PROBIT|GENLOG|LOGLINEAR",
    "Use `impute` or `hotdeck` in a .share script.": "MULTIPLE IMPUTATION|MVA|RMV",
    "Use the model's /SAVE.": "MODEL HANDLE|MODEL CLOSE",
    "Use `replicate` in a .share script.": "BOOTSTRAP",
    "Use COMPUTE with LAG, after SORT CASES.": "CREATE|SHIFT VALUES",
    "Use MATCH FILES.": "UPDATE|STAR JOIN|COMPARE DATASETS",
    "Use DATA LIST with BEGIN DATA.": "INPUT PROGRAM|FILE TYPE|MATRIX DATA",
    "Use LIST, SAVE or SAVE TRANSLATE.": "PRINT|WRITE",
    "Use GET DATA /TYPE=XLSX or /TYPE=TXT.": "GET TRANSLATE|GET CAPTURE",
    "There are no multilevel, clustering or time-series procedures; for survival, use CSCOXREG.": "COXREG|KM"
    "|SURVIVAL|MIXED|GENLINMIXED|VARCOMP|CLUSTER|QUICK CLUSTER|TWOSTEP CLUSTER"
    "|DISCRIMINANT|ROC|TREE|ARIMA|CATPCA|CURVEFIT|2SLS",
}
_translated: dict[str, Entry] = {}


def translation(names: str, role: Role) -> Callable[[F], F]:
    """Register how a command is translated. The function takes its `Words` and the `Compiler`."""

    def register(translate: F) -> F:
        _translated.update({name: Entry(names.split("|")[0], role, translate) for name in names.split("|")})
        return translate

    return register


@cache
def entries() -> dict[str, Entry]:
    for module in iter_modules(translations.__path__):
        import_module(f"{translations.__name__}.{module.name}")
    skipped = {n: Entry(n, role, None, why) for (role, why), ns in _SKIPPED.items() for n in ns.split("|")}
    refused = {n: Entry(n, "", None, remedy) for remedy, names in _REFUSED.items() for n in names.split("|")}
    return _translated | skipped | refused


def named(text: Text) -> tuple[Entry, Text]:
    """The command that a text starts with, whose words may be cut to three letters; and the rest."""
    heads: list[re.Match[str]] = []
    while len(heads) < 3 and (head := _HEAD.match(text.value, heads[-1].end() if heads else 0)):
        heads.append(head)
    words = [head[1].upper() for head in heads]

    def fit(name: str) -> int:
        first, *later = name.split()
        start = bool(words) and (fits(words[0], first) or words[0] == first + "S")
        return (1 + len(later)) * (
            start and [word[:3] for word in words[1:]][: len(later)] == [w[:3] for w in later]
        )

    best = max(entries(), key=lambda name: (fit(name), words[:1] == name.split()[:1]))
    if fit(best):
        return entries()[best], text[heads[fit(best) - 1].end() :].strip()
    place = text[: heads[0].end()] if heads else text.find(None)
    guess = nearest(place.value, entries()) or nearest(" ".join(words[:2]), entries())
    remedy = (
        f"Did you mean {guess}?"
        if guess
        else "A comment starts with *, and ends at a line that ends with a period."
    )
    if place.value.startswith("!"):
        remedy = "If it is a macro, DEFINE it first, or INCLUDE the file that does."
    raise place.error(f"unknown command {place}", remedy).unsupported()
