import numpy as np
import pytest

# Oesophageal cancer by alcohol in Ille-et-Vilaine, from Breslow and Day; and two rows that cannot be used.
DATA = {
    "case": [1.0] * 4 + [0.0] * 4 + [np.nan, 1],
    "alcohol": [1.0, 2, 3, 4] * 2 + [1, 5],
    "n": [29.0, 75, 51, 45, 386, 280, 87, 22, 9, 0],
}


def test_the_odds_are_cases_over_controls(run):
    values = run("tabodds case alcohol [fweight = n]", DATA).last.values
    assert values["estimate"] == pytest.approx([29 / 386, 75 / 280, 51 / 87, 45 / 22])
    assert "must be 0 or 1" in run.refusal("tabodds alcohol case")


@pytest.mark.r
def test_r_agrees(run, agrees):
    run(
        "tabodds case alcohol [fweight = n], or\ntabodds case alcohol if n != 22 [fweight = n], level(90)",
        DATA,
    )
    agrees(*run.results)
