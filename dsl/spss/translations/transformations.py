"""COMPUTE and its kin, and the blocks that they stand in."""

from collections.abc import Iterator
from typing import Any

from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.formulas import Formula, formulas
from sharestat.dsl.spss.lines import Line
from sharestat.dsl.spss.rules.binding import unknown_function
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.functions import function_named
from sharestat.dsl.spss.words import Words, written
from sharestat.engine.base.errors import ShareError


def _formulas(start: str, words: Words, compiler: Compiler) -> list[Any]:
    """The rest of a command by a rule of the grammar, with functions that exist."""
    rest = words.text[len(words.words[0].text) :] if words.at else words.text  # after END LOOP's IF
    words.skip()
    parts: list[Formula | None] = formulas(start, rest)
    for call in (one for part in parts if part for one in part.walk() if one.form == "call"):
        if call.value in compiler.vectors or call.value in (words.stand_ins or ()):
            continue
        if not (name := function_named(call.value)):
            raise unknown_function(call)
        if name in ("number", "string") and len(call.operands) == 2:
            form = Format.of(call.operands[1].text.value)
            if name == "string":
                form.require_writable()
    return parts


@translation("COMPUTE", "transformation")
def compute(words: Words, compiler: Compiler) -> Iterator[str]:
    target, value, condition = _formulas("compute", words, compiler)
    if condition:
        raise ShareError("COMPUTE takes no condition", "Write: IF (condition) name = value.", "IF")
    yield f"compute {target} = {value}"


@translation("IF", "transformation")
def if_(words: Words, compiler: Compiler) -> Iterator[str]:
    condition, target, value = _formulas("conditional", words, compiler)
    yield f"compute {target} = {value} if {condition}"


@translation("SELECT IF", "transformation")
def select_if(words: Words, compiler: Compiler) -> Iterator[str]:
    yield f"select if {_formulas('condition', words, compiler)[0]}"


@translation("RECODE", "transformation")
def recode(words: Words, _compiler: Compiler) -> Iterator[str]:
    for part in words.parts():
        yield f"remap {clauses.Recoding.read(part)}"


@translation("COUNT", "transformation")
def count(words: Words, _compiler: Compiler) -> Iterator[str]:
    for part in words.parts():
        name = part.name()
        part.need("=")
        yield f"tally {name} = {clauses.written_lists(clauses.described(part, clauses.counted_values))}"


@translation("NUMERIC", "transformation")
def numeric(words: Words, _compiler: Compiler) -> Iterator[str]:
    yield f"variables declare {clauses.written_lists(clauses.declarations(words))}"


@translation("STRING", "transformation")
def string(words: Words, _compiler: Compiler) -> Iterator[str]:
    lists = clauses.declarations(words)
    if not all(form.is_string and form.width for _, form in lists):
        raise ShareError("a text variable needs a width", "Write, for example: STRING name (A20).")
    yield f"variables declare {clauses.written_lists(lists)}"


@translation("LEAVE", "transformation")
def leave(words: Words, _compiler: Compiler) -> Iterator[str]:
    yield f"variables leave {words.names()}"


@translation("VECTOR", "transformation")
def vector(words: Words, compiler: Compiler) -> Iterator[str]:
    for name, content in clauses.vectors(words):
        compiler.vectors.add(name.lower())
        shape = f"({content[0]}, {content[1]})" if isinstance(content, tuple) else f" = {content}"
        yield f"variables vector {name}{shape}"


@translation("SAMPLE", "transformation")
def sample(words: Words, compiler: Compiler) -> Iterator[str | Line]:
    size = words.number()
    if not words.take("FROM"):
        if not 0 < size < 1:
            raise ShareError("SAMPLE needs a fraction, or n FROM m", "Write SAMPLE .1 or SAMPLE 10 FROM 100.")
        yield f"select if uniform(1) < {written(size)}"
        return
    total, seen, taken = (
        words.whole(int(size)),
        *(f"#{n}{compiler.piece.text.line}" for n in ("seen", "taken")),
    )
    yield f"compute {seen} = {seen} + 1"
    yield f"select if {seen} <= {total} & uniform({total + 1} - {seen}) < {written(size)} - {taken}"
    yield f"compute {taken} = {taken} + 1"


@translation("N OF CASES|N", "transformation")
def n_of_cases(words: Words, compiler: Compiler) -> None:
    compiler.last = [compiler.line(f"select if _n <= {words.whole(1)}")]


@translation("DO IF", "transformation")
def do_if(words: Words, compiler: Compiler) -> None:
    compiler.open("when").text += f" {_formulas('condition', words, compiler)[0]}"


def _next_branch(keyword: str, compiler: Compiler) -> Line:
    before, line = compiler.close("DO IF"), compiler.open(keyword)
    if before.text == "otherwise":
        raise ShareError("ELSE must be the last branch", "Move it down, or add END IF.")
    return line


@translation("ELSE IF", "transformation")
def else_if(words: Words, compiler: Compiler) -> None:
    _next_branch("orwhen", compiler).text += f" {_formulas('condition', words, compiler)[0]}"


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
    lists = clauses.stand_ins(words)
    compiler.stand_ins[-1] |= {name.lower() for name in lists}
    line.text += " " + " / ".join(
        f"{name} = {' '.join(map(written, items)) if isinstance(items, list) else items}"
        for name, items in lists.items()
    )


@translation("END REPEAT", "transformation")
def end_repeat(words: Words, compiler: Compiler) -> None:
    compiler.close("DO REPEAT")
    compiler.stand_ins.pop()
    words.take("PRINT NOPRINT")


@translation("LOOP", "transformation")
def loop(words: Words, compiler: Compiler) -> None:
    line = compiler.open("loop")
    index, first, last, step, condition = _formulas("loop", words, compiler)
    if index is None:
        index, first, last = f"#round{len(compiler.blocks)}", 1, compiler.most_loops
    line.text += f" {index} = {first} to {last}"
    line.text += f" by {step}" * bool(step) + f" if {condition}" * bool(condition)


@translation("END LOOP", "transformation")
def end_loop(words: Words, compiler: Compiler) -> None:
    line = compiler.close("LOOP")
    if words.take("IF") and line.body is not None:
        condition = _formulas("condition", words, compiler)[0]
        line.body.append(compiler.line(f"when {condition} | missing({condition})", ["endloop"]))


@translation("BREAK", "transformation")
def break_(_words: Words, compiler: Compiler) -> Iterator[str]:
    if not any(line.text.startswith("loop") for line in compiler.blocks):
        raise ShareError("BREAK is outside any LOOP", "Remove it.")
    yield "endloop"


@translation("EXECUTE", "procedure")
def execute(_words: Words, _compiler: Compiler) -> None:
    """The pending transformations have run by now."""


@translation("TEMPORARY", "immediate")
def temporary(_words: Words, compiler: Compiler) -> Iterator[str]:
    if not compiler.temporary:
        yield "temporary"
    compiler.temporary = True
