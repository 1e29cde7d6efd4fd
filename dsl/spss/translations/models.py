"""Regression models, with a plan and without. As in SPSS, a factor's last category is its reference."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.lines import Line, statement
from sharestat.dsl.spss.names import Names
from sharestat.dsl.spss.translations.complex_samples import for_each
from sharestat.dsl.spss.translations.plans import plan_file
from sharestat.dsl.spss.words import Words, written
from sharestat.engine.base.errors import ShareError

_LINKS = {"LOGIT": "", "PROBIT": "probit", "CLOGLOG": "cloglog", "NLOGLOG": "loglog", "CAUCHIT": "cauchit"}
_CONTRASTS = {"SIMPLE": "rb(last)", "DEVIATION": "g", "HELMERT": "h", "DIFFERENCE": "j", "REPEATED": "a"}
_ENDS = {"LOW": "first", "HIGH": "last"}
_SHARED = "PLAN MODEL CRITERIA STATISTICS TEST DOMAIN MISSING PRINT SAVE OUTFILE"
_USUAL_OUTPUT = "SAMPLEINFO VARIABLEINFO SUMMARY NONE"


def _level(words: Words) -> str:
    """A category in parentheses, as a base level: LOW, HIGH, a code or a label."""
    inside = words.bracketed()
    end = inside.take("LOW HIGH")
    level = _ENDS[end] if end else written(inside.value())
    inside.end()
    return level


def saving(part: Words, choices: dict[str, tuple[str, str]]) -> list[str]:
    """The keywords of /SAVE, each of which has a role and a usual name."""
    roles = []
    while part:
        role, name = choices[part.need(" ".join(choices))]
        roles.append(f"{role}={part.bracketed().name() if part.sees('(') else name}")
    return roles


@dataclass
class _Model:
    compiler: Compiler
    command: str
    outcome: str = ""
    factors: Names = field(default_factory=Names)
    covariates: Names = field(default_factory=Names)
    effects: list[list[str]] | None = None
    """The variables of each term; None for the main effects."""
    options: dict[str, object] = field(default_factory=dict)
    block: dict[str, object] = field(default_factory=dict)
    statistics: list[str] = field(default_factory=list)
    after: list[tuple[str, str]] = field(default_factory=list)
    """Further commands, each with its options."""
    plan: str = ""
    ratios: bool = False
    summary: bool = True
    adjustment: str = "LSD"
    units: list[tuple[str, float]] = field(default_factory=list)
    """The covariates whose odds ratio is for a change other than 1."""

    def heading(self, words: Words) -> None:
        self.outcome = words.name()
        if words.sees("(") and self.command == "ologit":
            words.bracketed().need("ASCENDING")
        elif self.command == "mlogit":
            self.options["baseoutcome"] = _level(words) if words.sees("(") else "last"
        while keyword := words.take("BY WITH"):
            setattr(self, "factors" if keyword == "BY" else "covariates", words.names())

    def operand(self, name: str) -> str:
        if any(name.lower() == item[0].lower() for item in self.covariates.items if len(item) == 1):
            return f"c.{name}"
        if any(name.lower() == item[0].lower() for item in self.factors.items if len(item) == 1):
            return f"ib(last).{name}"
        if self.factors.plain is None and self.covariates.plain is not None:
            return f"ib(last).{name}"
        if self.covariates.plain is None and self.factors.plain is not None:
            return f"c.{name}"
        raise ShareError(f"{name} is not named after BY or WITH", "Name it there, without TO.", name)

    def read_plan(self, part: Words) -> None:
        self.plan = plan_file(part, self.compiler)

    def read_model(self, part: Words) -> None:
        self.effects = []
        while part:
            self.effects.append(self._effect(part))

    def _effect(self, part: Words) -> list[str]:
        """``a``, ``a*b``, ``a BY b`` or ``a(b)``."""
        names = [part.name()]
        if part.take("* BY"):
            return names + self._effect(part)
        return names + self._effect(part.bracketed()) if part.sees("(") else names

    def read_intercept(self, part: Words) -> None:
        while part:
            keyword, value = part.setting("INCLUDE SHOW"), part.need("YES NO ONLY")
            if keyword == "INCLUDE":
                self.options["noconstant"] = value == "NO"
                self.effects = [] if value == "ONLY" else self.effects

    def read_link(self, part: Words) -> None:
        self.options["link"] = part.setting("FUNCTION") and _LINKS[part.need(" ".join(_LINKS))]

    def read_criteria(self, part: Words) -> None:
        """The fit always goes on to full precision, so the criteria of convergence do not matter."""
        while part:
            keyword = part.setting("CILEVEL DF SINGULAR MXITER MXSTEP PCONVERGE LCONVERGE CHKSEP METHOD")
            if keyword == "CILEVEL":
                self.options["level"] = written(level) if (level := part.number()) != 95 else ""
            elif keyword == "DF":
                self.block["df"] = written(part.number())
            elif keyword == "METHOD":
                part.need("NEWTON")
            elif part.sees("["):
                part.bracketed("[]")
            else:
                part.number()

    def read_statistics(self, part: Words) -> None:
        self.statistics = part.keywords("PARAMETER EXP SE TTEST CINTERVAL DEFF DEFFSQRT")
        self.options["deff"] = bool({"DEFF", "DEFFSQRT"} & set(self.statistics))

    def read_test(self, part: Words) -> None:
        while part:
            if part.setting("TYPE PADJUST") == "PADJUST":
                self.adjustment = part.need("LSD BONFERRONI SEQBONFERRONI SIDAK SEQSIDAK")
            elif (kind := part.need("F ADJF CHISQUARE ADJCHISQUARE")) != "F":
                self.block["test"] = kind.lower()

    def read_domain(self, part: Words) -> None:
        part.setting("VARIABLE")
        self.block["domain"] = f"{part.name()} {written(part.bracketed().value())}"

    def read_missing(self, part: Words) -> None:
        if part.setting("CLASSMISSING") and part.need("EXCLUDE INCLUDE") == "INCLUDE":
            categories = [self.outcome * (self.command != "regress"), str(self.factors)]
            self.block["include"] = " ".join(categories).strip() or True

    def read_print(self, part: Words) -> None:
        asked = [word.upper for word in part.words[part.at :] if word.kind == "NAME"]
        self.summary = "SUMMARY" in asked
        if lacking := [word for word in asked if word not in _USUAL_OUTPUT.split()]:
            self.compiler.omit(", ".join(lacking))
        part.skip()

    def read_save(self, part: Words) -> None:
        linear = {"PRED": ("predicted", "Predicted"), "RESID": ("residual", "Residual")}
        others = {
            "PREDVAL": ("category", "PredictedValue"),
            "PREDPROB": ("probabilities", "PredictedProbability"),
        }
        self.block["save"] = saving(part, linear if self.command == "regress" else others)

    def read_nonparallel(self, part: Words) -> None:
        part.keywords("TEST PARAMETER COVB")
        self.compiler.omit("the test of parallel lines, and the general model behind it")

    def read_outfile(self, part: Words) -> None:
        while part:
            part.setting("MODEL PARAMETER")
            self.compiler.note(f"The model file {part.string()} is not written.")

    def read_oddsratios(self, part: Words) -> None:
        self.ratios, keyword = True, part.setting("FACTOR COVARIATE")
        inside = part.bracketed("[]")
        while inside:
            name = inside.name()
            self.operand(name)
            if keyword == "FACTOR":
                base = _level(inside).strip('"') if inside.sees("(") else "last"
                self.after.append((f"contrast rb({base}).{name}", "eform"))
                continue
            given, units = inside.bracketed() if inside.sees("(") else inside.part([]), []
            while given:
                units.append(given.number())
            self.units += [(name, unit) for unit in units if unit != 1]
            self.after += [(f"contrast {name}", "effects eform")] * (1 in (units or [1]))

    def read_emmeans(self, part: Words) -> None:
        names = self._effect(part) if part.lead("TABLES") else []
        self.after.append((f"margins {'#'.join(names)}".strip(), "asbalanced atmeans"))
        if part.lead("COMPARE"):
            name = names[0] if len(names) == 1 and (not part or part.peek(1).upper == "=") else part.name()
            kind = part.need(" ".join(_CONTRASTS)) if part.lead("CONTRAST") else "SIMPLE"
            operator = (
                f"rb({_level(part).strip(chr(34))})"
                if kind == "SIMPLE" and part.sees("(")
                else _CONTRASTS[kind]
            )
            within = "#".join(other for other in names if other.lower() != name.lower())
            self.after.append((f"contrast {operator}.{name}{'@' * bool(within)}{within}", ""))

    def _without_constant(self) -> list[str]:
        """The terms, in which the first factor has no reference category."""
        names = (self.factors + self.covariates).plain
        if self.effects is None and names is None:
            raise ShareError("a model without a constant needs its variables singly", "List them without TO.")
        terms = ["#".join(map(self.operand, e)) for e in self.effects or [[name] for name in names or ()]]
        first = next((term for term in terms if term.startswith("ib") and "#" not in term), None)
        if first is None or any("#" in term and "ib(" in term for term in terms):
            remedy = "Keep the intercept; the model is the same."
            raise ShareError("a model without a constant can have factors only as main effects", remedy)
        return [term.replace("ib(last).", "ibn.") if term == first else term for term in terms]

    def _has_plain_tests(self) -> bool:
        """Whether `contrast` gives SPSS's type III tests: each factor's term has the one below it."""
        effects = {tuple(sorted(name.lower() for name in effect)) for effect in self.effects or ()} | {()}
        below = (
            e[:i] + e[i + 1 :] for e in effects for i, name in enumerate(e) if "ib(" in self.operand(name)
        )
        return all(effect in effects for effect in below) and not (
            self.factors and self.options.get("noconstant")
        )

    def lines(self) -> Iterator[str | Line]:
        ranged, constant = Names(), self.command != "ologit" and not self.options.get("noconstant")
        if self.effects is None:
            lists = [("ib(last).", self.factors), ("", self.covariates)]
            terms = [f"{mark}({names})" if mark else str(names) for mark, names in lists if names]
            tested = [name for _, names in lists for name in names.plain or ()]
            ranged = sum((names for _, names in lists if names.plain is None), ranged)
        else:
            terms = ["#".join(map(self.operand, effect)) for effect in self.effects]
            tested = [term.replace("ib(last).", "") for term in terms]
        if self.options.get("noconstant") and self.factors:
            terms = self._without_constant()
        if not self._has_plain_tests():
            self.compiler.omit("the tests of effects, as the model lacks a constant or a lower-order term")
            tested, ranged, constant = [], Names(), False
        if self.ratios and any("#" in term for term in terms):
            remedy = "Use /STATISTICS EXP, or `margins` in a .share script."
            raise ShareError(
                "/ODDSRATIOS is not supported in a model with interactions",
                remedy,
                "ODDSRATIOS",
                kind="unsupported",
            )
        if self.units and self.covariates.plain is None:
            raise ShareError("a change other than 1 needs the covariates singly", "List them without TO.")
        model, ratio = (
            " ".join([self.command, self.outcome, *terms]),
            "rrr" if self.command == "mlogit" else "or",
        )
        yield statement(model, **self.options)
        if tested := ["_cons"] * constant + tested:
            yield f"contrast {' '.join(tested)}"
        yield from for_each(self.compiler, ranged, "x", lambda name: [f"contrast {name}"])
        level = self.options.get("level")
        yield from (statement(command, options, level=level) for command, options in self.after)
        if "EXP" in self.statistics and self.command != "regress":
            yield statement(self.command, ratio, level=level)
        for name, unit in self.units:
            scaled = f"{name}_per_{re.sub(r'[^0-9]', '_', written(unit))}"
            yield f"compute {scaled} = {name} / {written(unit)}"
            yield statement(re.sub(rf"(?i)(?<=[ .]){name}(?= |$)", scaled, model), ratio, **self.options)


def _with_plan(words: Words, compiler: Compiler, command: str, own: str) -> Iterator[Line]:
    model = _Model(compiler, command)
    model.heading(heading := words.until("/"))
    heading.end()
    for part in words.parts():
        getattr(model, f"read_{part.setting(f'{_SHARED} {own}').lower()}")(part)
    if not model.plan:
        raise words.expected("/PLAN FILE='name'")
    if model.adjustment != "LSD" and any(not options for _, options in model.after):
        compiler.omit(
            f"the p values of contrasts with PADJUST={model.adjustment}; those shown are unadjusted"
        )
    added = ["r2"] * (model.summary and command != "regress")
    model.block["add"] = added + ["deffsqrt"] * ("DEFFSQRT" in model.statistics)
    yield compiler.line(statement(f"procedure using {model.plan}", **model.block), list(model.lines()))


@translation("CSGLM", "procedure")
def csglm(words: Words, compiler: Compiler) -> Iterator[Line]:
    return _with_plan(words, compiler, "regress", "INTERCEPT EMMEANS")


@translation("CSLOGISTIC", "procedure")
def cslogistic(words: Words, compiler: Compiler) -> Iterator[Line]:
    return _with_plan(words, compiler, "mlogit", "INTERCEPT ODDSRATIOS")


@translation("CSORDINAL", "procedure")
def csordinal(words: Words, compiler: Compiler) -> Iterator[Line]:
    return _with_plan(words, compiler, "ologit", "LINK ODDSRATIOS NONPARALLEL")
