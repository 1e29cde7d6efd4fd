"""Plots from Python: what is drawn is what was estimated."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from sharestat.engine import Design, Result, ShareError, logit, margins, mean, plots
from sharestat.engine.describe import shapes
from sharestat.engine.describe.weighting import Weights


@pytest.fixture
def design(survey):
    return Design(survey, weight="w", strata="stratum", cluster="psu")


def test_a_wrong_argument_is_answered_with_the_right_ones(design):
    with pytest.raises(TypeError, match=r"mean\(\).*'subpop'.* over.*design\.where"):
        mean(design, "age", subpop=None)


def test_margins_run_along_at_with_a_line_for_each_level(design):
    result = margins(logit(design, "poor", "i.sex##c.age"), "sex", at={"age": [50, 60, 80]})
    ax = Figure().subplots()
    assert plots.plot_margins(result, ax=ax) is ax.figure
    lines = [line for line in ax.lines if line.get_linestyle() == "-"]
    for line, bars, (_, own) in zip(lines, ax.collections, result.table.groupby("sex"), strict=True):
        assert line.get_xydata() == pytest.approx(own[["age", "estimate"]].to_numpy(float))
        assert np.array(bars.get_segments())[:, :, 1] == pytest.approx(own[["ci_low", "ci_high"]].to_numpy())


def test_ratios_are_on_a_log_axis_beside_their_own_names(design):
    model = logit(design, "poor", "age i.educ", eform=True)
    for ax in (plots.plot_coefficients(model, labels=False).axes[0], plots.plot_estimates(model).axes[0]):
        assert ax.get_xscale() == "log"
        assert ax.lines[0].get_xdata() == pytest.approx(model.values["estimate"][:-1])
    ax = plots.plot_coefficients(model, labels=False).axes[0]
    names = dict(zip(ax.get_yticks(), (label.get_text() for label in ax.get_yticklabels()), strict=True))
    assert [names[y] for y in ax.lines[0].get_ydata()] == ["age", "2.educ", "3.educ"]
    with pytest.raises(ShareError, match="cannot share an axis"):
        plots.plot_coefficients([model, logit(design, "poor", "age")])


def test_a_level_is_a_reference_only_in_the_models_that_omit_it(design):
    models = {"a": logit(design, "poor", "i.educ"), "b": logit(design, "poor", "ib2.educ")}
    ax = plots.plot_coefficients(models, labels=False).axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["1.educ (ref. in a)", "2.educ (ref. in b)", "3.educ"]


def test_a_step_curve_starts_where_it_is_told():
    values = {"time": np.array([3.0, 1, 2]), "estimate": np.array([0.2, 0.8, 0.5])}
    result = Result("Survival", ["S"] * 3, values, {"arm": ["a", "a", "b"]})
    first, second = plots.plot_curves(result, "time", steps=True, start=(0, 1)).axes[0].lines
    assert first.get_xydata().tolist() == [[0, 1], [1, 0.8], [3, 0.2]]
    assert second.get_drawstyle() == "steps-post"


def test_models_with_different_confidence_levels_each_have_theirs_named(design):
    models = [logit(design, "poor", "age", level=level) for level in (90, 95, 95)]
    label = " ".join(plots.plot_coefficients(models).axes[0].get_xlabel().split())
    assert "90% (model 1) and 95% (models 2, 3)" in label


def test_a_histogram_has_the_weights_and_the_domain(design, survey):
    bars = plots.plot_distribution(design.where(survey.sex == 1), "age", bins=7).axes[0].patches
    own = survey[survey.sex == 1]
    counts = np.histogram(own.age, 7, weights=own.w)[0]
    assert [bar.get_height() for bar in bars] == pytest.approx(100 * counts / counts.sum())


def test_one_axes_cannot_take_several_panels(design):
    with pytest.raises(ShareError, match="2 panels"):
        plots.plot_estimates(mean(design, ["y", "age"]), ax=Figure().subplots())


@pytest.mark.parametrize("kernel", shapes.KERNELS)
def test_a_density_has_an_area_of_one(kernel):
    x = np.random.default_rng(1).normal(size=300)
    places, heights, _ = shapes.kernel_density(x, None, kernel=kernel, over=(-8, 8), points=2001)
    assert heights.sum() * (places[1] - places[0]) == pytest.approx(1, abs=2e-3)


def test_a_weighted_density_is_scipys():
    x, w = np.random.default_rng(2).gamma(2, size=(2, 200))
    reference = gaussian_kde(x, weights=w)
    bandwidth = float(np.sqrt(reference.covariance[0, 0]))
    places, heights, _ = shapes.kernel_density(x, Weights(w), kernel="gaussian", bandwidth=bandwidth)
    assert heights == pytest.approx(reference(places), abs=1e-12)


def test_bins_and_boxes_by_hand():
    x = np.array([1.0, 2, 2, 3, 4, 5, 6, 30])
    assert len(shapes.bin_edges(np.arange(74.0), 74)) - 1 == 8
    edges = shapes.bin_edges(x[:-1], 7, discrete=True)
    assert shapes.bin_heights(x[:-1], None, edges, "frequency").tolist() == [1, 2, 1, 1, 1, 1]
    box = shapes.box_figures(x, None)
    assert [box[name] for name in ("whislo", "q1", "med", "q3", "whishi")] == [1, 2, 3.5, 5.5, 6]
    assert box["fliers"].tolist() == [30]
