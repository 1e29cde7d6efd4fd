"""SHARE's three stages on new samples of the synthetic release, against the truth in each of 28 countries.

pytest -s on this file prints the table in docs/imputation.md; REPLICATIONS sets the number of samples.
Without it, there is one sample, and no trimming.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sharestat.engine.surveys.examples import share_modules, synthetic

REPLICATIONS = int(os.environ.get("REPLICATIONS", "1"))
AMOUNTS = ["ep078e", "ep205e", "ho024e", "as003e", "co002e", "hh017e", "thinc"]
EXAMPLE = (Path(__file__).parents[3] / "scripts/examples/share_imputation.share").read_text()
RECIPE = EXAMPLE.split("mean thinc")[0].replace(" countries(DE PL LU MT)", "")
RECIPE = RECIPE.replace("add(5)", "add(1)").replace("iterations(15)", "iterations(3)")


def errors(run, script, seed):
    """Each country's error in each mean: in percent, and in standard errors of the complete data."""
    with pytest.MonkeyPatch.context() as patch:
        for name, make in share_modules.DATASETS.items():
            patch.setitem(share_modules.DATASETS, name, partial(make, seed=seed))
        synthetic.cache_clear()
        try:
            out = run(script.replace("set seed 9", f"set seed {seed}")).frame.set_index("mergeid")
        finally:
            synthetic.cache_clear()
    assert out[AMOUNTS].notna().all().all()
    truth = share_modules.share_truth(seed).to_pandas().set_index("mergeid").groupby("country")[AMOUNTS]
    gap = out.groupby("country")[AMOUNTS].mean() - truth.mean()
    return 100 * gap / truth.mean(), gap / truth.sem()


@pytest.mark.parametrize("trim", ["trim(0.01)", "trim"][: 1 + (REPLICATIONS > 1)])
def test_every_country_is_near_its_truth(run, trim):
    script = RECIPE.replace(" trim", f" {trim}")
    found = [errors(run, script, seed) for seed in range(10, 10 + REPLICATIONS)]
    percent, standard = (pd.concat(part).groupby(level=0).mean() for part in zip(*found, strict=True))
    print(f"\n{trim}\n{percent.agg(['mean', 'min', 'max']).round(1)}")
    assert len(percent) == 28
    assert (standard.abs() < 1.5 + 3 / np.sqrt(REPLICATIONS)).all().all()
    if trim != "trim":
        assert (
            percent.mean().abs() < np.where(percent.columns == "as003e", 3, 0.7) + 2 / np.sqrt(REPLICATIONS)
        ).all()
