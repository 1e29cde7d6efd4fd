"""COMPUTE and its kin, and the blocks that they stand in."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.calls import Call, call
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.formulas import Formula, formulas
from sharestat.dsl.spss.rules.binding import unknown_function
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.functions import function_named
from sharestat.dsl.spss.words import Words
from sharestat.engine.base.errors import ShareError

_PARTS_OF_TEXT = {"substr": "overlay", "char.substr": "char.overlay"}


def _formulas(start: str, words: Words, compiler: Compiler) -> list[Any]:
    """The rest of a command by a rule of the grammar, with functions that exist."""
    rest = words.text[len(words.words[0].text) :] if words.at else words.text  # after END LOOP's IF
    words.skip()
    parts: list[Formula | None] = formulas(start, rest)
    for used in (one for part in parts if part for one in part.walk() if one.form == "call"):
        if used.value in compiler.vectors or used.value in (words.stand_ins or ()):
            continue
        if not (name := function_named(used.value)):
            raise unknown_function(used)
        if name in ("number", "string") and len(used.operands) == 2:
            form = Format.of(used.operands[1].text.value)
            if name == "string":
                form.require_writable()
    return [part and _with_commas(part) for part in parts] if compiler.decimal_comma else parts


def _with_commas(formula: Formula) -> Formula:
    """With the formats of NUMBER and STRING marked for decimal commas."""
    operands = tuple(map(_with_commas, formula.operands))
    if (
        formula.form == "call"
        and function_named(formula.value) in ("number", "string")
        and len(operands) == 2
    ):
        form = replace(Format.of(operands[1].text.value), comma=True)
        operands = operands[0], replace(operands[1], value=str(form))
    return replace(formula, operands=operands)


def _assignment(target: Formula, value: Formula, condition: Formula | None) -> Call:
    """SUBSTR on the left gives the whole variable a new value."""
    if target.form == "call" and len(target.operands) > 1 and function_named(target.value) in _PARTS_OF_TEXT:
        function, (target, *place) = _PARTS_OF_TEXT[function_named(target.value) or ""], target.operands
        value = Formula("call", function, target.text, (target, value, *place))
    return call("compute", [target, value, condition])


def _condition(words: Words, compiler: Compiler) -> Formula:
    return _formulas("condition", words, compiler)[0]


@translation("COMPUTE", "transformation")
def compute(words: Words, compiler: Compiler) -> Iterator[Call]:
    target, value, condition = _formulas("compute", words, compiler)
    if condition:
        raise ShareError("COMPUTE takes no condition", "Write: IF (condition) name = value.", "IF")
    yield _assignment(target, value, None)


@translation("IF", "transformation")
def if_(words: Words, compiler: Compiler) -> Iterator[Call]:
    condition, target, value = _formulas("conditional", words, compiler)
    yield _assignment(target, value, condition)


@translation("SELECT IF", "transformation")
def select_if(words: Words, compiler: Compiler) -> Iterator[Call]:
    yield call("select if", _condition(words, compiler))


@translation("RECODE", "transformation")
def recode(words: Words, _compiler: Compiler) -> Iterator[Call]:
    for part in words.parts():
        yield call("remap", clauses.Recoding.read(part))


@translation("COUNT", "transformation")
def count(words: Words, _compiler: Compiler) -> Iterator[Call]:
    for part in words.parts():
        yield call("tally", clauses.tally(part))


@translation("NUMERIC", "transformation")
def numeric(words: Words, _compiler: Compiler) -> Iterator[Call]:
    yield call("variables declare", clauses.declarations(words))


@translation("STRING", "transformation")
def string(words: Words, _compiler: Compiler) -> Iterator[Call]:
    lists = clauses.declarations(words)
    if not all(form.is_string and form.width for _, form in lists):
        raise ShareError("a text variable needs a width", "Write, for example: STRING name (A20).")
    yield call("variables declare", lists)


@translation("LEAVE", "transformation")
def leave(words: Words, _compiler: Compiler) -> Iterator[Call]:
    yield call("variables leave", words.names())


@translation("VECTOR", "transformation")
def vector(words: Words, compiler: Compiler) -> Iterator[Call]:
    for name, content in clauses.vectors(words):
        compiler.vectors.add(name.lower())
        yield call("variables vector", [(name, content)])


@translation("SAMPLE", "transformation")
def sample(words: Words, compiler: Compiler) -> Iterator[Call]:
    size = words.number()
    if not words.take("FROM"):
        if not 0 < size < 1:
            raise ShareError("SAMPLE needs a fraction, or n FROM m", "Write SAMPLE .1 or SAMPLE 10 FROM 100.")
        yield call("select if", compiler.formula(("<", ("uniform", 1), size)))
        return
    total = words.whole(int(size))
    seen, taken = (compiler.formula(f"#{name}{compiler.piece.text.line}") for name in ("seen", "taken"))
    drawn = ("<", ("uniform", ("-", total + 1, seen)), ("-", size, taken))
    yield call("compute", [seen, compiler.formula(("+", seen, 1)), None])
    yield call("select if", compiler.formula(("&", ("<=", seen, total), drawn)))
    yield call("compute", [taken, compiler.formula(("+", taken, 1)), None])


@translation("N OF CASES|N", "transformation")
def n_of_cases(words: Words, compiler: Compiler) -> None:
    compiler.last = [compiler.own(call("select if", compiler.formula(("<=", "_n", words.whole(1)))))]


@translation("DO IF", "transformation")
def do_if(words: Words, compiler: Compiler) -> None:
    line = compiler.open("when")
    line.arguments = _condition(words, compiler)


def _next_branch(keyword: str, compiler: Compiler) -> Call:
    before, line = compiler.close("DO IF"), compiler.open(keyword)
    if before.name == "otherwise":
        raise ShareError("ELSE must be the last branch", "Move it down, or add END IF.")
    return line


@translation("ELSE IF", "transformation")
def else_if(words: Words, compiler: Compiler) -> None:
    line = _next_branch("orwhen", compiler)
    line.arguments = _condition(words, compiler)


@translation("ELSE", "transformation")
def else_(_words: Words, compiler: Compiler) -> None:
    _next_branch("otherwise", compiler)


@translation("END IF", "transformation")
def end_if(_words: Words, compiler: Compiler) -> None:
    compiler.close("DO IF")


@translation("DO REPEAT", "transformation")
def do_repeat(words: Words, compiler: Compiler) -> None:
    line = compiler.open("repeat")
    compiler.stand_ins.append(set())
    line.arguments = clauses.stand_ins(words)
    compiler.stand_ins[-1] |= {name.lower() for name in line.arguments}


@translation("END REPEAT", "transformation")
def end_repeat(words: Words, compiler: Compiler) -> None:
    compiler.close("DO REPEAT")
    compiler.stand_ins.pop()
    words.take("PRINT NOPRINT")


@translation("LOOP", "transformation")
def loop(words: Words, compiler: Compiler) -> None:
    line = compiler.open("loop")
    parts = _formulas("loop", words, compiler)
    if parts[0] is None:
        parts[:3] = map(compiler.formula, (f"#round{len(compiler.blocks)}", 1, compiler.most_loops))
    line.arguments = parts


@translation("END LOOP", "transformation")
def end_loop(words: Words, compiler: Compiler) -> None:
    line = compiler.close("LOOP")
    if words.take("IF") and line.body is not None:
        condition = _condition(words, compiler)
        ends = compiler.formula(("|", condition, ("missing", condition)))
        line.body.append(compiler.own(call("when", ends, body=[call("endloop")])))


@translation("BREAK", "transformation")
def break_(_words: Words, compiler: Compiler) -> Iterator[Call]:
    if not any(line.name == "loop" for line in compiler.blocks):
        raise ShareError("BREAK is outside any LOOP", "Remove it.")
    yield call("endloop")


@translation("EXECUTE", "procedure")
def execute(_words: Words, _compiler: Compiler) -> None:
    """The pending transformations have run by now."""


@translation("TEMPORARY", "immediate")
def temporary(_words: Words, compiler: Compiler) -> Iterator[Call]:
    if not compiler.temporary:
        yield call("temporary")
    compiler.temporary = True
