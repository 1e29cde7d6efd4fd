"""RELIABILITY and FACTOR, against PSPP and R."""

import re

import numpy as np
import pytest

from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import write_data

GET = "GET FILE='items.sav'.\nWEIGHT BY w.\n"


@pytest.fixture(autouse=True)
def items(tmp_path):
    rng = np.random.default_rng(3)
    factors = rng.normal(size=(200, 3)) + 0.5 * rng.normal(size=(200, 1))
    columns = {f"q{i}": factors[:, i % 3] * (1 + i / 9) + rng.normal(size=200) for i in range(9)}
    columns["q1"][:7], columns["q8"][5:12] = np.nan, np.nan
    write_data(
        Dataset.of(columns | {"w": rng.uniform(0.5, 2, 200), "g": np.arange(200) // 100}),
        tmp_path / "items.sav",
    )


@pytest.mark.parametrize(
    "text",
    [
        "RELIABILITY /VARIABLES=q0 TO q4 /SUMMARY=TOTAL.",
        "FACTOR /VARIABLES=q0 TO q8 /PRINT=INITIAL EXTRACTION ROTATION KMO /CRITERIA=RCONVERGE(1E-12) ITERATE(999)"
        " /EXTRACTION=PC /ROTATION=VARIMAX.",
        "FACTOR /VARIABLES=q0 TO q8 /PRINT=INITIAL EXTRACTION ROTATION KMO /CRITERIA=RCONVERGE(1E-12) ITERATE(999)"
        " /EXTRACTION=PC /ROTATION=QUARTIMAX.",
    ],
)
def test_pspp_prints_the_same_figures(syntax, pspp, text):
    printed = np.array(re.findall(r"\d*\.\d{4,}", pspp(f"SET FORMAT=F12.6.\n{GET}{text}\n")), dtype=float)
    result = syntax(GET + text).results[0]
    ours = [
        own.values.get(name, [])
        for own in (result, *result.parts)
        for name in ("estimate", "item_rest", "without")
    ]
    for value in np.concatenate(
        [*ours, [result.stats[name] for name in ("kmo", "chi2") if name in result.stats]]
    ):
        assert np.abs(printed - abs(value)).min() < 2e-5, value


def test_r_agrees(syntax, agrees):
    text = "RELIABILITY /VARIABLES=q0 TO q8 /SCALE(a) q0 q3 q6 /SCALE('Two') = q1 q4 /STATISTICS=CORR.\n"
    for rotation in ("VARIMAX", "EQUAMAX", "PROMAX(3)", "OBLIMIN"):
        text += f"FACTOR /VARIABLES q0 TO q8 /CRITERIA FACTORS(3) /EXTRACTION PAF /ROTATION {rotation} /SAVE REG(ALL).\n"
    agrees(*syntax(GET + text + "FACTOR /VARIABLES q0 TO q8 /MISSING PAIRWISE.").results)


def test_component_scores_are_standardised_in_each_split(syntax):
    frame = syntax(
        "GET FILE='items.sav'.\nSPLIT FILE BY g.\nFACTOR /VARIABLES q0 TO q8 /ANALYSIS q0 q3 q6 /SAVE REG(ALL)."
    ).frame
    assert frame.FAC1_1.isna().sum() == 12
    np.testing.assert_allclose(frame.groupby("g").FAC1_1.agg(["mean", "std"]), [[0, 1], [0, 1]], atol=1e-12)


def test_a_reversed_item_is_named(syntax):
    assert (
        "may need reversing: q3"
        in syntax(GET + "COMPUTE q3 = -q3.\nRELIABILITY /VARIABLES=q0 q3 q6 q1 q4.").output
    )
