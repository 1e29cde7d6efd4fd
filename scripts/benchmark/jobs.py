"""The jobs, their peers, and how closely the answers must agree."""

from collections.abc import Mapping
from dataclasses import dataclass, field

ROWS = 600_000
EXACT = 1e-6


@dataclass(frozen=True)
class Job:
    """``name`` is that of a function in each tool's file, or of one of the `SCRIPTS`."""

    name: str
    title: str
    peers: tuple[str, ...]
    """The peers that can do the job."""
    files: tuple[str, ...] = ("persons",)
    """The data. A name without an extension is loaded before the clock starts."""
    rows: int | None = None
    """The job's own number of rows, if it does not follow the benchmark's."""
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """The relative difference allowed in the answers that rest on random draws; in others, `EXACT`."""

    @property
    def whole_process(self) -> bool:
        """Whether the time is that of the process, from its start to its end."""
        return "." in self.files[0]


_MARGINS = ("persons", "margins.csv")
_BOTH = ("svy", "r")
_IMPUTED = {"estimate": 0.04, "sd": 0.1}

JOBS = (
    Job("means", "Design, then a mean by country", ("svy", "r")),
    Job("table", "Country × education, Rao-Scott test", ("svy", "r")),
    Job("calibration", "Bounded logit calibration by country", ("r",), _MARGINS),
    Job("calibrated", "Means by country after calibration", ("svy", "r"), _MARGINS),
    Job("grid", "400 pairs of bounds, 5,000 rows", ("r",), ("persons", "pooled_margins.csv"), 5_000),
    Job("logistic", "Logistic regression, 10 predictors", ("svy", "r")),
    Job("medians", "Medians by country with intervals", ("svy", "r")),
    Job(
        "bootstrap",
        "200 bootstrap replicates, built and used",
        ("svy", "r"),
        tolerances={"se": 0.3},
    ),
    Job("chained", "Chained equations, four kinds of model", ("r",), ("incomplete",), 5_000, _IMPUTED),
    Job("matching", "Chained equations, matching only", ("r",), ("incomplete",), 5_000, _IMPUTED),
    Job("weights", "Calibration, with R giving weights only", ("r",), _MARGINS),
    Job("shuffled", "Design and means, rows in random order", _BOTH, ("shuffled",)),
    Job("households", "Calibration of households by country", ("r",), _MARGINS),
    Job("areas", "Means in 7,000 areas", _BOTH),
    Job("domains", "Means in 7,000 domains across strata", _BOTH),
    Job("calibrated_domains", "The same after calibration", _BOTH, _MARGINS),
    Job("csv", "Read CSV, recode, calibrate, tabulate", _BOTH, ("persons.csv", "margins.csv")),
    Job("dta", "The same from .dta", ("svy",), ("persons.dta", "margins.csv")),
    Job("sav", "The same from .sav", ("svy",), ("persons.sav", "margins.csv")),
    Job("wide", "60,000 × 500 .dta: select, sort, 20 means", ("svy",), ("wide.dta",), 60_000),
    Job("small", "A small script, 1,000 rows", _BOTH, ("persons.csv",), 1_000),
)

_DESIGN = "csplan, weight(weight) strata(stratum) cluster(psu)"
_PIPELINE = f"""
recode income (min/15000=1) (15000/30000=2) (30000/max=3), generate(band)
{_DESIGN}
calibrate sex agegrp region educ using margins.csv, by(country) method(linear) generate(final)
tabulate band, over(country) se
"""
SCRIPTS = {
    **{kind: f"use persons.{kind}{_PIPELINE}" for kind in ("csv", "dta", "sav")},
    "wide": f"use wide.dta\nkeep if age >= 25\nsort country age\n{_DESIGN}\nmean q1-q20\n",
    "small": f"use persons.csv\n{_DESIGN}\nmean income\ntabulate educ, se\n",
}
"""sharestat's side of the jobs that time a whole process. The answer is the last command's."""
