"""The variables that the jobs use. Peers import this, so it must not load sharestat or pandas."""

TERMS = ("sex", "agegrp", "region", "educ")
PREDICTORS = ("age", "sex", "educ", "hhsize", "employed", "urban", "owner", "health", "bmi", "hours")
INCOMPLETE = {
    **dict.fromkeys(("income", "health", "bmi", "hours", "age"), "pmm"),
    **dict.fromkeys(("employed", "owner", "arope"), "logit"),
    "educ": "ologit",
    "tenure": "mlogit",
}
"""The variables of the imputation jobs, and a model that suits each."""
ITEMS = [f"v{number}" for number in range(1, 201)]
MODEL_TERMS = [f"x{number}" for number in range(8)]
ANSWERS = {f"a{number}": ("regress", "pmm", "logit", "pmm")[number % 4] for number in range(100)}
