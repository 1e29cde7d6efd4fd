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


@pytest.mark.parametrize("rotation", ["VARIMAX", "PROMAX(4)"])
def test_pspp_prints_the_same_figures(syntax, pspp, rotation):
    text = f"""GET FILE='items.sav'.
SELECT IF NMISS(q1, q8) = 0.
RELIABILITY /VARIABLES=q0 TO q4 /SUMMARY=TOTAL.
WEIGHT BY w.
FACTOR /VARIABLES=q0 TO q8 /PRINT=INITIAL EXTRACTION ROTATION KMO
  /EXTRACTION=PC /CRITERIA=FACTORS(3) RCONVERGE(1E-14) ITERATE(999) /ROTATION={rotation}.
"""
    printed = np.array(re.findall(r"\d*\.\d{4,}", pspp(f"SET FORMAT=F12.6.\n{text}")), dtype=float)
    scale, roots, factors, rotated = syntax(text).results
    ours = [scale.values["estimate"], *(scale.parts[0].values[name] for name in ("item_rest", "without"))]
    ours += [own.values["estimate"] for own in (roots, factors, rotated)]
    for value in np.concatenate([*ours, [factors.stats["kmo"], factors.stats["chi2"]]]):
        assert np.abs(printed - abs(value)).min() < 2e-5, value


def test_r_agrees(syntax, agrees):
    text = "RELIABILITY /VARIABLES=q0 TO q8 /SCALE(a) q0 q3 q6 /SCALE('Two') = q1 q4 /STATISTICS=CORR.\n"
    text += "FACTOR /VARIABLES q0 TO q8 /CRITERIA FACTORS(3) /EXTRACTION PAF /CRITERIA ITERATE(5)"
    text += " /ROTATION OBLIMIN.\nFACTOR /VARIABLES q0 TO q8 /MISSING PAIRWISE."
    agrees(*syntax(GET + text).results)


def test_component_scores_are_standardised_in_each_split(syntax):
    frame = syntax(
        "GET FILE='items.sav'.\nSPLIT FILE BY g.\n"
        "FACTOR /VARIABLES q0 TO q8 /ANALYSIS q0 q3 q6 /SAVE REG(ALL)."
    ).frame
    assert frame.FAC1_1.isna().sum() == 12
    np.testing.assert_allclose(frame.groupby("g").FAC1_1.agg(["mean", "std"]), [[0, 1], [0, 1]], atol=1e-12)


def test_a_reversed_item_is_named(syntax):
    run = syntax(GET + "COMPUTE q3 = -q3.\nRELIABILITY /VARIABLES=q0 q3 q6 q1 q4.")
    assert "may need reversing: q3" in run.output


def test_a_split_of_one_case_is_passed_over(syntax):
    run = syntax(GET + "IF ($CASENUM = 200) g = 2.\nSPLIT FILE BY g.\nRELIABILITY /VARIABLES=q0 q3 q6.")
    assert len(run.results) == 2
    assert "lack of usable cases: g = 2" in run.output
