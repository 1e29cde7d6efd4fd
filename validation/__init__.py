"""The same analysis in R, and a comparison of every number.

verdict = validate(mean(design, "income", over="country"))
"""

from sharestat.validation.compare import Verdict
from sharestat.validation.harness import validate
from sharestat.validation.survey_designs import from_survey, to_survey

__all__ = ["Verdict", "from_survey", "to_survey", "validate"]
