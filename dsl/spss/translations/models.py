"""Regression models, with a plan and without. As in SPSS, a factor's last category is its reference."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from sharestat.dsl.spss.calls import Call, Options, call, flags
from sharestat.dsl.spss.catalogue import translation
from sharestat.dsl.spss.compiler import Compiler
from sharestat.dsl.spss.names import Names, safe
from sharestat.dsl.spss.translations.complex_samples import for_each
from sharestat.dsl.spss.translations.plans import plan_file
from sharestat.dsl.spss.words import Words, written
from sharestat.engine.base.errors import ShareError

_LINKS = {"LOGIT": "", "PROBIT": "probit", "CLOGLOG": "cloglog", "NLOGLOG": "loglog", "CAUCHIT": "cauchit"}
_CONTRASTS = {"SIMPLE": "rb(last)", "DEVIATION": "g", "HELMERT": "h", "DIFFERENCE": "j", "REPEATED": "a"}
_ENDS = {"LOW": "first", "HIGH": "last"}
_SHARED = "PLAN JOINTPROB MODEL CRITERIA STATISTICS TEST DOMAIN MISSING PRINT SAVE OUTFILE"
_USUAL_OUTPUT = "SAMPLEINFO VARIABLEINFO SUMMARY NONE"


def _level(words: Words) -> str:
    """A category in parentheses, as a base level: LOW, HIGH, a code or a label."""
    inside = words.bracketed()
    end = inside.take("LOW HIGH")
    level = _ENDS[end] if end else written(inside.value())
    inside.end()
    return level


def saving(part: Words, choices: dict[str, tuple[str, str]]) -> dict[str, str]:
    """The keywords of /SAVE, each of which has a role and a usual name."""
    roles = {}
    while part:
        role, name = choices[part.need(" ".join(choices))]
        roles[role] = part.bracketed().name() if part.sees("(") else name
    return roles


@dataclass
class Model:
    """A model's outcome, factors and covariates, and what its subcommands ask for."""

    compiler: Compiler
    command: str
    outcome: str = ""
    factors: Names = field(default_factory=Names)
    covariates: Names = field(default_factory=Names)
    effects: list[list[str]] | None = None
    """The variables of each term; None for the main effects."""
    options: Options = field(default_factory=dict)
    block: Options = field(default_factory=dict)
    statistics: list[str] = field(default_factory=list)
    after: list[Call] = field(default_factory=list)
    """Further commands."""
    compares: bool = False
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
        self.read_variables(words)

    def read_variables(self, words: Words) -> None:
        while keyword := words.take("BY WITH"):
            if keyword == "BY":
                self.factors = words.names()
            else:
                self.covariates = words.names()

    def is_factor(self, name: str) -> bool:
        for names, answer in ((self.covariates, False), (self.factors, True)):
            if any(name.lower() == item[0].lower() for item in names.items if len(item) == 1):
                return answer
        if (self.factors.plain is None) != (self.covariates.plain is None):
            return self.factors.plain is None
        raise ShareError(f"{name} is not named after BY or WITH", "Name it there, without TO.", name)

    def term(self, effect: list[str], base: str = "ib(last).") -> str:
        return "#".join(base + name if self.is_factor(name) else f"c.{name}" for name in effect)

    def read_plan(self, part: Words) -> None:
        self.plan = plan_file(part, self.compiler)

    def read_jointprob(self, part: Words) -> None:
        """The procedure says that it does without."""
        plan_file(part, self.compiler)

    def read_model(self, part: Words) -> None:
        self.effects = []
        while part:
            self.effects.append(self.effect(part))

    def effect(self, part: Words) -> list[str]:
        """``a``, ``a*b``, ``a BY b`` or ``a(b)``."""
        names = [part.name()]
        if part.take("* BY"):
            return names + self.effect(part)
        return names + self.effect(part.bracketed()) if part.sees("(") else names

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
                self.block["df"] = part.number()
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
        self.block["domain"] = part.name(), part.bracketed().value()

    def read_missing(self, part: Words) -> None:
        if part.setting("CLASSMISSING") and part.need("EXCLUDE INCLUDE") == "INCLUDE":
            outcome = Names() if self.command == "regress" else Names.of(self.outcome)
            self.block["include"] = outcome + self.factors or True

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
            self.is_factor(name)
            if keyword == "FACTOR":
                base = _level(inside).strip('"') if inside.sees("(") else "last"
                self.after.append(call("contrast", f"rb({base}).{name}", eform=True))
                continue
            given, units = inside.bracketed() if inside.sees("(") else inside.part([]), []
            while given:
                units.append(given.number())
            self.units += [(name, unit) for unit in units if unit != 1]
            self.after += [call("contrast", name, effects=True, eform=True)] * (1 in (units or [1]))

    def read_emmeans(self, part: Words) -> None:
        names = self.effect(part) if part.lead("TABLES") else []
        self.after.append(call("margins", "#".join(names) or None, asbalanced=True, atmeans=True))
        if part.lead("COMPARE"):
            name = names[0] if len(names) == 1 and (not part or part.peek(1).upper == "=") else part.name()
            kind = part.need(" ".join(_CONTRASTS)) if part.lead("CONTRAST") else "SIMPLE"
            operator = (
                f"rb({_level(part).strip(chr(34))})"
                if kind == "SIMPLE" and part.sees("(")
                else _CONTRASTS[kind]
            )
            within = "#".join(other for other in names if other.lower() != name.lower())
            self.after.append(
                call("contrast", f"{operator}.{name}@{within}" if within else f"{operator}.{name}")
            )
            self.compares = True

    def terms(self, renamed: Mapping[str, str]) -> list[str]:
        """With some covariates under other names. With no constant, the first factor has no base."""
        names, whole = (self.factors + self.covariates).plain, self.options.get("noconstant") and self.factors
        if self.effects is None and not whole:
            covariates = [renamed.get(n.lower(), n) for n in self.covariates.plain or ()] or [
                str(self.covariates)
            ]
            return ([f"ib(last).({self.factors})"] if self.factors else []) + list(filter(None, covariates))
        if self.effects is None and names is None:
            raise ShareError("a model without a constant needs its variables singly", "List them without TO.")
        effects = [[name] for name in names or ()] if self.effects is None else self.effects
        factors = [effect for effect in effects if any(map(self.is_factor, effect))]
        if whole and (not factors or any(effect[1:] for effect in factors)):
            remedy = "Keep the intercept; the model is the same."
            raise ShareError("a model without a constant can have factors only as main effects", remedy)
        return [
            renamed.get(effect[0].lower())
            or self.term(effect, "ibn." if whole and effect in factors[:1] else "ib(last).")
            for effect in effects
        ]

    def _has_plain_tests(self) -> bool:
        """Whether `contrast` gives SPSS's type III tests: each factor's term has the one below it."""
        effects = {tuple(sorted(name.lower() for name in effect)) for effect in self.effects or ()} | {()}
        below = (e[:i] + e[i + 1 :] for e in effects for i, name in enumerate(e) if self.is_factor(name))
        return all(effect in effects for effect in below) and not (
            self.factors and self.options.get("noconstant")
        )

    def lines(self) -> Iterator[Call]:
        ranged, constant = Names(), self.command != "ologit" and not self.options.get("noconstant")
        terms = self.terms({})
        if self.effects is None:
            lists = (self.factors, self.covariates)
            tested = [name for names in lists for name in names.plain or ()]
            ranged = sum((names for names in lists if names.plain is None), ranged)
        else:
            tested = [self.term(effect, base="") for effect in self.effects]
        if not self._has_plain_tests():
            self.compiler.omit("the tests of effects, as the model lacks a constant or a lower-order term")
            tested, ranged, constant = [], Names(), False
        if self.ratios and any(effect[1:] for effect in self.effects or ()):
            remedy = "Use /STATISTICS EXP, or `margins` in a .share script."
            raise ShareError(
                "/ODDSRATIOS is not supported in a model with interactions",
                remedy,
                "ODDSRATIOS",
                kind="unsupported",
            )
        if self.units and self.covariates.plain is None:
            raise ShareError("a change other than 1 needs the covariates singly", "List them without TO.")
        ratio, level = flags("rrr" if self.command == "mlogit" else "or"), self.options.get("level")
        yield call(self.command, [self.outcome, *terms], **self.options)
        if tested := ["_cons"] * constant + tested:
            yield call("contrast", tested)
        yield from for_each(ranged, "x", lambda name: [call("contrast", name)])
        yield from (call(one.name, one.arguments, **one.options, level=level) for one in self.after)
        if "EXP" in self.statistics and self.command != "regress":
            yield call(self.command, **ratio, level=level)
        for name, unit in self.units:
            scaled, formula = safe(f"{name}_per_{written(unit).replace('-', '_')}"), self.compiler.formula
            yield call("compute", [formula(scaled), formula(("/", name, unit)), None])
            yield call(
                self.command, [self.outcome, *self.terms({name.lower(): scaled})], **ratio, **self.options
            )


_READERS: dict[str, Callable[[Model, Words], None]] = {
    "PLAN": Model.read_plan,
    "JOINTPROB": Model.read_jointprob,
    "MODEL": Model.read_model,
    "CRITERIA": Model.read_criteria,
    "STATISTICS": Model.read_statistics,
    "TEST": Model.read_test,
    "DOMAIN": Model.read_domain,
    "MISSING": Model.read_missing,
    "PRINT": Model.read_print,
    "SAVE": Model.read_save,
    "OUTFILE": Model.read_outfile,
    "INTERCEPT": Model.read_intercept,
    "LINK": Model.read_link,
    "NONPARALLEL": Model.read_nonparallel,
    "ODDSRATIOS": Model.read_oddsratios,
    "EMMEANS": Model.read_emmeans,
}


def _with_plan(words: Words, compiler: Compiler, command: str, own: str) -> Iterator[Call]:
    model = Model(compiler, command)
    model.heading(heading := words.until("/"))
    heading.end()
    for part in words.parts():
        _READERS[part.setting(f"{_SHARED} {own}")](model, part)
    if not model.plan:
        raise words.expected("/PLAN FILE='name'")
    if model.adjustment != "LSD" and model.compares:
        compiler.omit(
            f"the p values of contrasts with PADJUST={model.adjustment}; those shown are unadjusted"
        )
    added = ["r2"] * (model.summary and command != "regress")
    model.block["add"] = added + ["deffsqrt"] * ("DEFFSQRT" in model.statistics)
    yield call("procedure", using=model.plan, body=model.lines(), **model.block)


@translation("CSGLM", "procedure")
def csglm(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _with_plan(words, compiler, "regress", "INTERCEPT EMMEANS")


@translation("CSLOGISTIC", "procedure")
def cslogistic(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _with_plan(words, compiler, "mlogit", "INTERCEPT ODDSRATIOS")


@translation("CSORDINAL", "procedure")
def csordinal(words: Words, compiler: Compiler) -> Iterator[Call]:
    return _with_plan(words, compiler, "ologit", "LINK ODDSRATIOS NONPARALLEL")
