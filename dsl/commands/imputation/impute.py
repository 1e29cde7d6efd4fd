"""Imputing missing values: the hot deck, and chained equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sharestat.dsl.commands.imputation.common import (
    RULE,
    STACK_OPTIONS,
    Bracket,
    Names,
    bracketed,
    keep,
    stack_arguments,
    terms,
    whole_design,
)
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NUMBER,
    NUMLIST,
    STRING,
    TEXT,
    VARLIST,
    WORDS,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_imputations import on_imputations
from sharestat.dsl.syntax.lists import Varlist, valid_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.impute import chained_equations, hot_deck
from sharestat.engine.impute.model import Model
from sharestat.engine.syntax.source import Text

_METHOD = choice(
    "REGress", "linear", "pmm", "LOGIt", "logistic", "PROBit", "OLOGit", "ordered", "MLOGit", "multinomial",
    "poisson", "HOTdeck", "TWOpart", "AGGregate",
)  # fmt: skip
_SYNONYMS = {"linear": "regress", "logistic": "logit", "ordered": "ologit", "multinomial": "mlogit"}
_ELIGIBLE = Option("ELIGible|CONDitional", "The rows to which the question applies.", RULE)
MODEL_OPTIONS = [
    Option("log", "Model the logarithm."),
    Option("ihs|asinh", "Model the inverse hyperbolic sine."),
    Option("scale", "The same, as a word.", choice("linear", "log", "ihs")),
    Option("trim", "Impute this percentage of outliers too; 2 by default.", optional(NUMBER)),
    Option("lower|ll", "A lower bound.", RULE),
    Option("upper|ul", "An upper bound.", RULE),
    Option("BRACKets", "The result of unfolding brackets, then their thresholds.", optional(WORDS)),
    Option("OWNer", "For twopart, the ownership question.", STRING),
    _ELIGIBLE,
    Option("otherwise", "The value for ineligible rows.", NUMBER),
    Option("shared", "A household has one value; or else those with the same id.", optional(STRING)),
    Option("INCLude", "Further predictors.", TEXT),
    Option("omit", "Predictors to leave out.", TEXT),
    Option("NOIMPuted", "Do not predict from the other imputed variables."),
    Option("NOPREDict", "Do not predict the other imputed variables from this one."),
    Option("ASCONTinuous", "Predict others from this variable's value, not its categories."),
    Option("CLASSes", "For hotdeck, the classes.", TEXT),
    Option("joint", "For hotdeck, take all the variables from one donor."),
    Option("knn", "The number of nearest donors.", INTEGER),
    Option("weight", "The donors' weights in the fit.", RULE),
    Option("of", "For aggregate, its formula.", RULE),
    Option("flag", "The flag of the imputed values.", INTEGER),
    Option("AUGment", "Guard against perfect prediction, as is always done."),
]
_DECK_OPTIONS = [_ELIGIBLE, Option("CLASSes", "Further classes.", TEXT)]


@dataclass(frozen=True)
class Equation:
    method: str
    bracket: Bracket
    variables: Text


@dataclass(frozen=True)
class Specification:
    equations: Sequence[Equation]
    predictors: Text | None


def parse_specification(text: Text) -> Specification:
    left, *right = text.split("=", 1)
    pieces, equations = bracketed(left), []
    form = "Write, for example, impute (pmm) income (logit) poor = age i.sex, add(5)"
    if not pieces or not pieces[0][0]:
        raise text.find(None).error("a model in parentheses comes first", form)
    for (_, model), (inside, variables) in zip(pieces[::2], [*pieces[1::2], (True, left)], strict=False):
        if inside:
            raise model.error(f"({model}) is followed by no variable", form)
        if not model:
            raise model.error("the parentheses hold no model", form)
        bracket = Bracket.parse(model, MODEL_OPTIONS, "an imputation model")
        if bracket.head.value in ("truncreg", "intreg", "nbreg"):
            remedy = "Use pmm; or regress with lower() and upper(), which draws within those bounds."
            raise bracket.head.error(
                f"{bracket.head} is not supported as an imputation model", remedy, kind="unsupported"
            )
        method = _METHOD.parse(bracket.head)
        Varlist.parse(variables)
        equations.append(Equation(_SYNONYMS.get(method, method), bracket, variables))
    return Specification(equations, right[0] if right and right[0] else None)


def targets(session: Session, equation: Equation) -> list[str]:
    if equation.method == "aggregate":
        return [valid_name(word) for word in equation.variables.words()]
    return Varlist.parse(equation.variables).expand(session.data)


def models_of(session: Session, cmd: Command, specification: Specification) -> list[Model]:
    """A model for each variable, or for those of a joint hot deck."""
    asked = [(name, eq) for eq in specification.equations for name in targets(session, eq)]
    owners = [eq.bracket.options.get("owner", name).replace("@", name) for name, eq in asked]
    names = Names(session, cmd, {*(name for name, _ in asked), *owners})
    models = []
    for equation in specification.equations:
        own = targets(session, equation)
        if equation.bracket.options.get("joint"):
            models.append(replace(_model(names, own[0], equation), variables=own))
        else:
            models += [_model(names, name, equation) for name in own]
    return models


def _model(names: Names, variable: str, equation: Equation) -> Model:
    options = dict(equation.bracket.options)
    options.pop("augment", None)
    scales = [scale for scale in ("log", "ihs") if options.pop(scale, False)]
    if len(scales) + ("scale" in options) > 1:
        raise equation.bracket.head.error("this model has two scales", "Choose one of log and ihs.")
    options |= {"scale": scales[0]} if scales else {}
    options |= {"trim": 2} if options.get("trim") is True else {}
    options |= {
        key: names.rule(options[key], variable) for key in options.keys() & {"lower", "upper", "of", "weight"}
    }
    options |= {key: terms(options[key]) for key in options.keys() & {"include", "omit", "classes"}}
    options["imputed"] = not options.pop("noimputed", False)
    options["predicts"] = not options.pop("nopredict", False)
    options["continuous"] = options.pop("ascontinuous", False)
    return Model(
        equation.method, variable, eligible=names.rule(equation.bracket.condition, variable), **options
    )


@command(
    "impute",
    "Imputation",
    "Multiple imputation by chained equations.",
    "sysuse share_income\nimpute (twopart, log brackets) pension (pmm) food = age i.sex, add(5) by(country)",
    arguments=Kind("(model [, options]) varlist ... [= predictors]", parse_specification),
    clauses="if in",
    options=[
        *STACK_OPTIONS,
        Option("ITERations", "The rounds of each chain, burn-in included; 30 by default.", INTEGER),
        Option("BURNin", "The rounds that the Gelman-Rubin criterion ignores; a third by default.", INTEGER),
        Option("couple", "The id that two partners share. partner_x is then the partner's x.", VARLIST),
        Option("HOUSEhold", "The id of those who share a value; the couple's by default.", VARLIST),
        Option("first", "Impute a variable before the chain in groups where it has fewer donors.", INTEGER),
        Option("MINDonors", "The donors needed for all predictors, and for the smaller set; 30 10.", NUMLIST),
        Option("FALLback", "The smaller set of predictors, for groups with few donors.", TEXT),
        Option("NOPOOL", "Never borrow donors from other groups."),
        Option("borrow", "Impute a variable also in groups that never observed it."),
        Option("force", "Leave rows that lack a predictor as they are, rather than refuse."),
        Option("WORKers", "The number of processes; by default all cores, for long jobs.", INTEGER),
        Option("scheduler", "The address of a Dask scheduler to run the chains on.", STRING),
    ],
)
@on_imputations
def impute(
    session: Session, cmd: Command, *, fallback: Text | None = None, nopool: bool = False, **options: Any
) -> None:
    """Each variable is predicted by the predictors and the other imputed variables. The imputations are
    stacked, with a flag VARIABLE_f beside each variable, and every later estimate pools them.

    The models are regress, pmm, logit, probit, ologit, mlogit, poisson, hotdeck, twopart (a probit for
    ownership, then the amount) and aggregate. In their options, @ stands for the variable:

      log, ihs                model the amount on that scale
      trim[(#)]               impute the outer 2% (or #%) of the observed values too
      lower(exp), upper(exp)  bounds for each row; a missing bound is none
      brackets[(varlist)]     unfolding brackets: @ub @v1 @v2 @v3 by default
      owner(var)              twopart's ownership question, 1 for yes
      eligible(exp)           impute only there; also (MODEL if exp)
      otherwise(#)            the value for the other rows
      shared[(id)]            one value for a household, or for those with that id
      include(terms), omit(terms), noimputed    change the predictors
      nopredict               do not predict the others from this one
      ascontinuous            predict others by value, not by category
      classes(varlist)        hotdeck's classes; the predictors by default
      joint                   hotdeck takes all its variables from one donor
      knn(#)                  draw from the # nearest donors; 5 for pmm
      weight(exp)             weight the donors in the fit
      of(exp)                 an aggregate's formula, recomputed in each round
      flag(#)                 flag the imputed values with this code
    """
    imputed = chained_equations.impute(
        whole_design(session),
        models_of(session, cmd, cmd.arguments),
        terms(cmd.arguments.predictors),
        fallback=None if fallback is None else terms(fallback),
        pool=not nopool,
        **stack_arguments(session, cmd, options),
    )
    keep(session, imputed)


def _parse_decks(text: Text) -> list[tuple[Varlist, Bracket | None]]:
    decks = []
    for inside, piece in bracketed(text):
        bracket = Bracket.parse(piece, _DECK_OPTIONS, "a group of hotdeck") if inside else None
        decks.append((Varlist.parse(bracket.head if bracket else piece), bracket))
    return decks


@command(
    "hotdeck",
    "Imputation",
    "Impute from random donors within classes.",
    "sysuse share_income\nhotdeck yedu sphus (weight height), classes(sex agegrp) by(country)",
    arguments=Kind("varlist | (varlist [if] [, classes()]) ...", _parse_decks),
    clauses="if in",
    options=[
        Option("CLASSes", "The variables that a donor must match.", VARLIST),
        Option("collapse", "The classes to give up when donors run out, in order; all, last first.", VARLIST),
        Option("MINDonors", "The donors that a class needs; 5 by default.", INTEGER),
        Option("pool", "Borrow from other by-groups as a last resort."),
        Option("simple", "Give all donors the same chance, without the Bayesian bootstrap."),
        *STACK_OPTIONS,
    ],
)
@on_imputations
def hotdeck(session: Session, cmd: Command, **options: Any) -> None:
    """Variables are imputed in the order given, so an earlier one can be a class or a condition of a later
    one. Those in one pair of parentheses come from one donor. There, `if` says to whom the questions apply,
    and classes() adds classes for them alone:

      hotdeck smokes (cigarettes if smokes == 1) (weight height, classes(sphus)), classes(sex agegrp)

    The imputations are stacked, with a flag VARIABLE_f beside each variable. Every later estimate pools them.
    """
    lists = [(varlist.expand(session.data), bracket) for varlist, bracket in cmd.arguments]
    names = Names(session, cmd, {name for variables, _ in lists for name in variables})
    decks: list[str | hot_deck.Deck] = []
    for variables, bracket in lists:
        if bracket is None:
            decks += variables
        elif not variables:
            raise ShareError("there is no variable in the parentheses", "Name at least one.")
        else:
            rule, classes = names.rule(bracket.condition, variables[0]), bracket.options.get("classes")
            decks.append(
                hot_deck.Deck(
                    variables,
                    eligible=rule,
                    classes=Varlist.parse(classes).expand(session.data) if classes else (),
                )
            )
    keep(session, hot_deck.hotdeck(whole_design(session), decks, **stack_arguments(session, cmd, options)))
