"""Splitting spells."""

import pandas as pd
import pytest

from sharestat.engine import Design
from sharestat.engine.models.survival.spells import stset, stsplit


@pytest.mark.parametrize("options", [{}, {"exit": 16}, {"exit": 16, "origin": "born", "scale": 2}])
def test_the_pieces_can_be_declared_again(options):
    frame = pd.DataFrame({"id": [1, 2], "time": [14, 20], "died": [1, 1], "born": [2, 4]})
    pieces = stsplit(stset(Design(frame), "time", "died", id="id", **options).data, "period", [3, 5])
    again = stset(Design(pieces), "time", "died", id="id", **options).data
    for name in ("_t0", "_t", "_d"):
        assert again.numeric(name) == pytest.approx(pieces.numeric(name))
