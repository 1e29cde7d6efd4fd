"""RELIABILITY and FACTOR."""

from collections.abc import Iterator

from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.subcommands import is_listwise, omit_others, said
from sharestat.dsl.spss.words import Words
from sharestat.engine.base.errors import ShareError

_EXTRACTIONS = {"PC": "pcf", "PA1": "pcf", "DEFAULT": "pcf", "PAF": "ipf", "PA2": "ipf", "ML": "ml"}
_CRITERIA = {"FACTORS": "factors", "MINEIGEN": "mineigen", "ITERATE": "iterations", "ECONVERGE": "tolerance"}


@translation("RELIABILITY", "procedure")
def reliability(words: Words, compiler: Compiler) -> Iterator[Call]:
    """All scales use the cases that have every variable of /VARIABLES."""
    names, scales, correlations = Names(), list[Names](), False
    for part in words.parts():
        keyword = part.setting("VARIABLES SCALE MODEL STATISTICS SUMMARY MISSING METHOD FORMAT ICC")
        if keyword == "VARIABLES":
            names = part.names()
        elif keyword == "SCALE":
            part.bracketed()
            part.take("=")
            scales.append(names if () in (own := part.names()).items else own)
        elif keyword in ("MODEL", "MISSING"):
            part.need("ALPHA" if keyword == "MODEL" else "EXCLUDE")
        elif keyword in ("STATISTICS", "SUMMARY"):
            asked = said(part)
            correlations |= keyword == "STATISTICS" and any(word[:3] in ("COR", "ALL") for word in asked)
            omit_others(compiler, [word for word in asked if word[:3] not in ("DES", "COR", "TOT")])
        else:
            omit_others(compiler, ["/ICC"] * (keyword == "ICC"))
            part.skip()
    if not names:
        raise words.expected("/VARIABLES")
    body = [call("reliability", own) for own in scales or [names]]
    if correlations:
        body += [call("pwcorr", own, listwise=True) for own in scales or [names]]
    yield (
        call("procedure", body=body, listwise=names)
        if len(body) > 1 or body[0].arguments != names
        else body[0]
    )


@translation("FACTOR", "procedure")
def factor(words: Words, compiler: Compiler) -> Iterator[Call]:
    """As in SPSS, factors are rotated by varimax unless /EXTRACTION is given without /ROTATION."""
    lists, options, criteria, listwise = dict[str, Names](), Options(), Options(), True
    for part in words.parts():
        keyword = part.setting(
            "VARIABLES ANALYSIS MISSING CRITERIA EXTRACTION ROTATION SAVE METHOD PRINT FORMAT PLOT"
        )
        if keyword in lists or (keyword == "EXTRACTION" and "method" in options):
            raise ShareError(
                "FACTOR takes one analysis here", "Give each its own command.", keyword, kind="unsupported"
            )
        if keyword in ("VARIABLES", "ANALYSIS"):
            lists[keyword] = part.names()
        elif keyword == "MISSING":
            listwise = is_listwise(part)
        elif keyword == "CRITERIA":  # those after /EXTRACTION are for the rotation, which is exact here
            criteria |= {} if "method" in options else _criteria(part)
            _criteria(part)
        elif keyword == "EXTRACTION":
            options["method"] = _EXTRACTIONS[part.need(" ".join(_EXTRACTIONS))]
        elif keyword == "ROTATION":
            method = part.need("VARIMAX QUARTIMAX EQUAMAX PROMAX OBLIMIN NOROTATE DEFAULT")
            options["rotation"] = {"NOROTATE": "", "DEFAULT": "varimax"}.get(method, method.lower())
            options["power"] = method == "PROMAX" and part.sees("(") and part.bracketed().number()
        elif keyword == "SAVE":
            part.take("REG DEFAULT")
            inside = part.bracketed()
            inside.need("ALL")
            options["scores"] = inside.name() if inside else True
        elif keyword == "METHOD":
            part.need("CORRELATION")
        else:
            asked = said(part) if keyword == "PRINT" else ["/PLOT"] * (keyword == "PLOT")
            omit_others(compiler, asked, ("INITIAL", "EXTRACTION", "ROTATION", "KMO", "DEFAULT"))
            part.skip()
    if "VARIABLES" not in lists:
        raise words.expected("/VARIABLES")
    options.setdefault("rotation", "" if "method" in options else "varimax")
    analysis = call("factors", lists.get("ANALYSIS", lists["VARIABLES"]), pairwise=not listwise, **options)
    analysis.options |= criteria
    if listwise and analysis.arguments != lists["VARIABLES"]:
        analysis.options["listwise"] = lists["VARIABLES"]
    yield analysis


def _criteria(part: Words) -> Options:
    found = Options()
    while part:
        keyword = part.need(f"{' '.join(_CRITERIA)} RCONVERGE DELTA KAISER DEFAULT")
        inside = part.bracketed() if keyword not in ("KAISER", "DEFAULT") else part
        if keyword in _CRITERIA:
            found[_CRITERIA[keyword]] = (
                inside.whole(1) if keyword in ("FACTORS", "ITERATE") else inside.number()
            )
        elif keyword == "DELTA" and inside.number():
            raise ShareError("OBLIMIN takes only DELTA(0) here", "Leave it out.", "DELTA", kind="unsupported")
    return found
