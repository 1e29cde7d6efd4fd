"""Jobs of the size of a whole study, and reading, writing and drawing: each beside one peer."""

from sharestat.scripts.benchmark.columns import MODEL_TERMS
from sharestat.scripts.benchmark.jobs import Job

_MARGINS, _REPLICATED = ("persons", "margins.csv"), {"se": 0.3}
_FITTED = {"estimate": 1e-3, "se": 1e-2}
"""lme4 stops its search early, and takes a multilevel logit's errors from a rougher Hessian."""

STUDY = (
    Job("margins", "Average effects after a logit with 40 coefficients", ("svy",), tolerances={"se": 0.01}),
    Job("replicated_regress", "200 bootstrap replicates of `regress`", ("svy",), tolerances=_REPLICATED),
    Job("replicated_logit", "The same of `logit`", ("svy",), tolerances=_REPLICATED),
    Job(
        "replicated_poverty",
        "The same of `poverty`, by country",
        ("r",),
        tolerances=_REPLICATED | {"estimate": 0.01},
    ),
    Job(
        "replicated_calibrated", "The same of two calibrated means", ("r",), _MARGINS, tolerances=_REPLICATED
    ),
    Job("cleaning", "Cleaning 400,000 rows × 200 variables", ("polars",), ("items",), 400_000),
    Job(
        "fixed_effects",
        "Fixed effects, clustered, 400,000 rows",
        ("pyfixest",),
        ("panel",),
        400_000,
        {"se": 1e-4},
    ),
    Job("panel_mixed", "Random intercepts for 100,000 persons", ("r",), ("panel",), 400_000, _FITTED),
    Job(
        "random_slope", "A random slope, 50,000 persons in 30 countries", ("r",), ("nested",), 50_000, _FITTED
    ),
    Job("multilevel_logit", "A multilevel logit on the same", ("r",), ("nested",), 50_000, _FITTED),
    Job("cox", "A Cox model under a design, on the same", ("r",), ("nested",), 50_000),
    Job(
        "large_imputation",
        "Chained equations: 70,000 persons, 100 variables, 5 × 15 rounds",
        (),
        ("answers",),
        70_000,
    ),
    *(
        Job(f"read_{kind}", f"Reading 21 variables from .{kind}", (peer,), ("persons", f"persons.{kind}"))
        for kind, peer in (
            ("csv", "polars"),
            ("parquet", "polars"),
            ("dta", "pyreadstat"),
            ("sav", "pyreadstat"),
        )
    ),
    Job("write_dta", "Saving 400,000 rows × 200 variables as .dta", ("pyreadstat",), ("items",), 400_000),
    Job("draw_random", "Drawing 5 persons in each of 2,000 strata", ("r",)),
    Job("draw_pps", "The same in proportion to size", ("r",)),
)

_PLAN = "csplan, weight(weight) strata(stratum) cluster(psu)"
_BOOTSTRAP = f"{_PLAN}\nreplicate bootstrap, reps(200) seed(1)"
_X = " ".join(MODEL_TERMS)
_CLEANING = """
mvdecode v*, mv(-1=.a \\ -2=.b)
foreach item of varlist v1-v100 {
    recode `item' (0/1=0) (2/5=1), generate(r`item')
    replace r`item' = 0 if age < 30 & `item' == 3
}
egen score = rowtotal(rv*)
egen gaps = rowmiss(v*)
sort hh age
foreach item of varlist v1-v20 {
    by hh: egen m`item' = max(`item')
    by hh: replace `item' = `item'[_n-1] if missing(`item')
}
generate id = country + "-" + string(hh, "%06.0f") + "-" + string(_n)
generate code = substr(id, 1, 2)
generate home = regexs(1) if regexm(id, "-([0-9]+)-")
sort id
summarize
mean score gaps
"""
LINES = {
    "margins": (
        f"encode country, generate(c)\n{_PLAN}\n"
        "logit arope age health bmi hours hhsize employed urban owner i.c i.educ",
        "margins, dydx(*)",
    ),
    "replicated_regress": (_BOOTSTRAP, "regress health age sex hours bmi"),
    "replicated_logit": (_BOOTSTRAP, "logit arope age sex health bmi"),
    "replicated_poverty": (_BOOTSTRAP, "poverty income, by(country)"),
    "replicated_calibrated": (
        f"{_PLAN}\n"
        "calibrate sex agegrp region educ using margins.csv, by(country) bounds(0.3 3) generate(final)\n"
        "replicate bootstrap, reps(200) seed(1)",
        "mean arope, over(country)\nmean income, over(country)",
    ),
    "cleaning": ("", _CLEANING),
    "fixed_effects": ("xtset id wave", f"xtreg y {_X}, fe vce(cluster id)"),
    "panel_mixed": ("", f"mixed y {_X} || id:"),
    "random_slope": ("", f"mixed y {_X} || land: x0, covariance(unstructured)"),
    "multilevel_logit": ("", f"melogit event {_X} || land:"),
    "cox": (f"{_PLAN}\nstset time, failure(event)", f"stcox {_X}, nohr"),
}
"""The jobs that are scripts: the lines that prepare, and those that are timed."""
COMPARED = {
    "margins": slice(0, 5),
    "replicated_poverty": slice(28, 56),
    **dict.fromkeys(
        ("fixed_effects", "panel_mixed", "random_slope", "multilevel_logit"), slice(0, len(MODEL_TERMS))
    ),
}
"""The rows of the last result that the peer gives too, if not all."""
