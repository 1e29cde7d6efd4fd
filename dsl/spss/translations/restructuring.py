"""From variables to cases, and back."""

from collections.abc import Iterator

from sharestat.dsl.spss.calls import Call, Options, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.commands.restructuring import Made, made_in
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.words import Words
from sharestat.engine.base.errors import ShareError


def _require_lasting(compiler: Compiler) -> None:
    if compiler.temporary:
        raise ShareError("data cannot be restructured after TEMPORARY", "Remove it.")


@translation("VARSTOCASES", "procedure")
def varstocases(words: Words, compiler: Compiler) -> Iterator[Call]:
    _require_lasting(compiler)
    made, options = list[Made](), Options()
    for part in words.parts():
        keyword = part.setting("MAKE INDEX ID NULL COUNT KEEP DROP")
        if keyword == "MAKE":
            one = Made.read(part)
            made.append(one if one.sources else Made(one.name, one.label, part.names()))
        elif keyword == "NULL":
            options["null"] = part.need("KEEP DROP") == "KEEP"
        elif part:
            read = {"INDEX": made_in, "ID": Made.read, "COUNT": Made.read}.get(keyword, Words.names)
            options[keyword.lower()] = read(part)
    if not made:
        raise words.expected("/MAKE name FROM variables")
    yield call("cases stack", made, **options)


@translation("CASESTOVARS", "procedure")
def casestovars(words: Words, compiler: Compiler) -> Iterator[Call]:
    _require_lasting(compiler)
    options = Options()
    for part in words.parts():
        keyword = part.setting("ID INDEX FIXED AUTOFIX SEPARATOR GROUPBY COUNT DROP RENAME")
        if keyword in ("DROP", "RENAME"):
            yield call(f"variables {keyword.lower()}", part.names() if keyword == "DROP" else part.renames())
        elif keyword == "AUTOFIX":
            options |= {"noautofix": True} if part.need("YES NO") == "NO" else {}
        elif keyword == "GROUPBY":
            options["groupby"] = part.need("VARIABLE INDEX").lower()
        else:
            options[keyword.lower()] = {"SEPARATOR": Words.string, "COUNT": Made.read}.get(
                keyword, Words.names
            )(part)
    yield Call("cases spread", options=options)


@translation("FLIP", "procedure")
def flip(words: Words, compiler: Compiler) -> Iterator[Call]:
    _require_lasting(compiler)
    names, newnames = Names(((),)), None
    for part in words.parts():
        if part.lead("NEWNAMES"):
            newnames = part.name()
        else:
            part.lead("VARIABLES")
            names = part.names()
    yield call("cases flip", names, newnames=newnames)
