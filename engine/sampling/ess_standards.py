"""The European Social Survey's requirements and codes."""

MINIMUM_EFFECTIVE_SIZE = 1500
SMALL_COUNTRY_EFFECTIVE_SIZE = 800
SMALL_COUNTRY_POPULATION = 2_000_000
TARGET_RESPONSE_RATE = 0.70
MAXIMUM_NONCONTACT_RATE = 0.03
DEFAULT_RHO = 0.02
"""The intraclass correlation to plan with where nothing is known."""
PWEIGHT_UNIT = 10_000
"""``pweight`` counts people in ten thousands."""

OUTCOME_CODES: dict[int, tuple[str, str]] = {
    0: ("unknown", "Contact form missing"),
    10: ("interview", "Valid interview"),
    11: ("partial", "Partial interview"),
    12: ("other", "Invalid interview"),
    20: ("noncontact", "Non-contact"),
    30: ("refusal", "On an opt-out list"),
    31: ("other", "Broken appointment"),
    32: ("refusal", "Refusal by respondent"),
    33: ("refusal", "Refusal by proxy"),
    34: ("refusal", "Refusal before selection"),
    41: ("other", "Away or not available"),
    42: ("other", "Unable or ill, short term"),
    43: ("ineligible", "Deceased"),
    44: ("other", "Language barrier"),
    45: ("other", "Contact but no interview, other"),
    46: ("other", "Unable or ill, long term"),
    51: ("ineligible", "Moved out of the country"),
    52: ("noncontact", "Moved to an unknown destination"),
    53: ("noncontact", "Moved within the country"),
    54: ("unknown", "Address not traceable"),
    61: ("ineligible", "Derelict or demolished"),
    62: ("ineligible", "Not yet built"),
    63: ("ineligible", "Not occupied"),
    64: ("ineligible", "Business address"),
    65: ("ineligible", "Institution"),
    67: ("ineligible", "Other ineligible"),
    88: ("unknown", "Undefined"),
}
"""The final outcome codes of the contact forms (``foutcod``): each one's class and label."""


def required_effective_size(population: float) -> int:
    """The minimum effective sample size for a country with so many people aged 15 and over."""
    return SMALL_COUNTRY_EFFECTIVE_SIZE if population < SMALL_COUNTRY_POPULATION else MINIMUM_EFFECTIVE_SIZE
