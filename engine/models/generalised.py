"""The fits of generalised linear, ordinal and multinomial models, with the figures that Stata prints."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.likelihood.likelihoods import Derivatives, Generalised
from sharestat.engine.likelihood.newton import maximise
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.replicates import can_refit_together, refit_together


class LikelihoodFit(Fit):
    """A model that is compared with that of constants alone: by McFadden's R² and the likelihood ratio."""

    @cached_property
    def null_values(self) -> Floats:
        """Each row's log likelihood in the model of constants alone."""
        problem = self.problem
        seen = problem.seen._replace(z=problem.seen.z[:0] if problem.model.absorbed else problem.seen.z[-1:])
        return problem.likelihood.scores(maximise(problem.likelihood, seen, self.weights).theta, seen).value

    @cached_property
    def null_log_likelihood(self) -> float:
        return self.log_likelihood + float(self.weights @ (self.null_values - self.scores.value))

    def figures(self) -> dict[str, Any]:
        stats, rules, slopes = super().figures(), self.problem.sample.design.conventions, len(self.tested)
        if rules.survey or not self.problem.model.constant:
            return stats
        stats["ll_0"] = self.null_log_likelihood
        stats["r2_p"] = 1 - stats["ll"] / stats["ll_0"] if slopes else 0.0
        if rules.variance == "model" and slopes:
            chi2 = max(2 * (stats["ll"] - stats["ll_0"]), 0.0)
            stats |= {"chi2": chi2, "p": f_probability(chi2 / slopes, slopes, np.inf)}
        return stats

    def stored(self) -> dict[str, float | str]:
        problem, stored = self.problem, super().stored()
        stored["chi2type"] = "Wald" if self.variance or not problem.model.constant else "LR"
        if problem.cuts:
            return stored | {"k_cat": len(problem.outcomes), "k_aux": problem.cuts}
        for number, level in enumerate(problem.outcomes, 1):
            if level not in problem.equations:
                stored |= {"k_out": len(problem.outcomes), "baseout": level, "ibaseout": number}
                stored["baselab"] = problem.data[self.outcome].describe(level)
        return stored


class GeneralisedFit(LikelihoodFit):
    """``g(E y) = x'β``, with a variance that follows the mean."""

    @property
    def likelihood(self) -> Generalised:
        assert isinstance(self.problem.likelihood, Generalised)
        return self.problem.likelihood

    @cached_property
    def information(self) -> Floats:
        """The observed or the expected one, by the conventions."""
        problem, design = self.problem, self.problem.sample.design
        same = self.likelihood.is_logit or (problem.model.family.name, problem.model.link.power) == (
            "gaussian",
            1,
        )
        if design.conventions.information == "observed" or same:
            return self.maximum.information
        return self.likelihood.expected_information(self.theta, problem.seen, problem.weights(design.weights))

    @property
    def residual_df(self) -> float:
        return self.observations - len(self.theta)

    @cached_property
    def dispersion(self) -> float:
        if not self.problem.model.family.scaled:
            return 1.0
        return np.nan if self.residual_df <= 0 or self.exact else self.pearson / self.residual_df

    @cached_property
    def independent(self) -> Floats:
        scale = self.pearson / self.weights.sum() if self.problem.model.family.scaled else 1.0
        return super().independent * scale

    @cached_property
    def statistic(self) -> Statistic:
        plain = super().statistic
        together = partial(refit_together, self.twin()) if can_refit_together(self) else None
        return replace(plain, from_multipliers=together)

    @cached_property
    def exact(self) -> bool:
        """Whether the residuals are no more than rounding."""
        y = self.problem.seen.y
        return bool(np.abs(y - self.means[0]).max() <= 1e-12 * np.abs(y).max())

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        """μ and 1 − μ."""
        return self.problem.model.link.curve(self.problem.seen.predictor(self.theta))[:2]

    @cached_property
    def pearson(self) -> float:
        """``Σ w (y − μ)² / V(μ)``."""
        problem, (mu, rest) = self.problem, self.means
        variance = problem.model.family.variance(mu, rest)[0]
        return float((self.weights * problem.trials) @ ((problem.seen.y - mu) ** 2 / variance))

    @cached_property
    def deviance(self) -> float:
        problem = self.problem
        best = (
            problem.model.family.kernel(problem.seen.y, problem.seen.y, 1 - problem.seen.y) * problem.trials
        )
        return float(2 * self.weights @ (best - self.scores.value))

    @cached_property
    def log_likelihood(self) -> float:
        """As Stata's: a normal variance is at its maximum, and other scale parameters are 1."""
        family, n = self.problem.model.family, self.weights.sum()
        if family.name == "gaussian":
            with np.errstate(divide="ignore"):
                return float(-n / 2 * (np.log(2 * np.pi * self.pearson / n) + 1))
        constants = family.constant(self.problem.seen.y, self.problem.trials)
        return float(self.weights @ (self.scores.value + constants))


class GlmFit(GeneralisedFit):
    def figures(self) -> dict[str, Any]:
        if self.problem.sample.design.conventions.survey:
            return self.model_test()
        return self.model_test() | {"deviance": self.deviance, "pearson": self.pearson}

    def stored(self) -> dict[str, float | str]:
        if self.problem.sample.design.conventions.survey:
            return super().stored()
        n, df = self.observations, self.residual_df
        return super().stored() | {
            "df": df,
            "deviance_p": self.pearson,
            "dispers": float(divide(self.deviance, df)),
            "dispers_p": float(divide(self.pearson, df)),
            "phi": self.dispersion,
            "aic": (2 * len(self.theta) - 2 * self.log_likelihood) / n,
            "bic": self.deviance - df * np.log(n),
        }


class LeastSquares(GeneralisedFit):
    """Without a survey design it has Stata's t tests, and its factor ``(N − 1)/(N − k)`` on a sandwich."""

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        fitted = self.problem.seen.predictor(self.theta)
        return fitted, fitted  # a constant variance never reads the second

    @cached_property
    def residuals(self) -> Floats:
        return self.problem.seen.y - self.means[0]

    @cached_property
    def scores(self) -> Derivatives:
        return Derivatives(-0.5 * self.residuals**2, self.residuals[None])

    @cached_property
    def pearson(self) -> float:
        return float((self.weights * self.problem.trials) @ self.residuals**2)

    @cached_property
    def df(self) -> float:
        sample = self.problem.sample
        clustered = sample.design.conventions.survey or sample.design.plan.stages[0].cluster
        return sample.df if clustered else self.residual_df

    @property
    def small_sample_factor(self) -> float:
        if self.problem.sample.design.conventions.survey:
            return 1.0
        return float(divide(self.observations - 1, self.residual_df))

    @cached_property
    def estimate(self) -> Floats:
        """In an exact fit, the coefficients that are only rounding are zero."""
        problem, estimate = self.problem, super().estimate
        if not self.exact:
            return estimate
        effects = np.abs(estimate) * problem.basis.spread[problem.basis.kept]
        return np.where(effects <= 1e-12 * np.abs(problem.seen.y).max(), 0.0, estimate)

    @cached_property
    def squares(self) -> tuple[float, float]:
        """The residual and the total sum of squares, with weights that add up to the number of rows."""
        y, constant, n = self.problem.seen.y, self.problem.model.constant, self.observations
        weights = self.weights * (n / self.weights.sum())
        residual = 0.0 if self.exact else self.pearson * n / self.weights.sum()
        total = float(weights @ (y - constant * (weights @ y) / n) ** 2) if np.ptp(y) or not constant else 0.0
        return residual, residual if constant and not len(self.tested) else total

    @cached_property
    def log_likelihood(self) -> float:
        return self._normal_likelihood(self.squares[0])

    def figures(self) -> dict[str, Any]:
        (residual, total), n, spare = self.squares, self.observations, self.residual_df
        stats = self.model_test() | {"r2": float(1 - divide(residual, total))}
        if self.problem.sample.design.conventions.survey:
            return stats
        stats["r2_a"] = float(1 - (1 - stats["r2"]) * divide(n - self.problem.model.constant, spare))
        return stats | {
            "rmse": float(np.sqrt(divide(residual, spare))),
            "mss": total - residual,
            "rss": residual,
        }

    def stored(self) -> dict[str, float | str]:
        stored = super().stored() | ({} if self.variance else {"vce": "ols"})
        survey = self.problem.sample.design.conventions.survey
        return stored if survey else stored | {"ll_0": self._normal_likelihood(self.squares[1])}

    def standardised(self) -> Floats:
        """``b·sd(x)/sd(y)``, with weighted standard deviations; missing for the constant."""
        problem = self.problem
        moments = np.cov(np.vstack([problem.seen.z, problem.seen.y]), aweights=self.weights, bias=True)
        forward = np.linalg.inv(self.to_coefficients)  # x = forward'·z
        spread = np.sqrt(np.maximum((forward.T @ moments[:-1, :-1] @ forward).diagonal(), 0))
        beta = self.estimate * divide(spread, np.sqrt(moments[-1, -1]))
        return np.where(np.isin(np.arange(len(beta)), self.tested), beta, np.nan)

    @property
    def in_sample_only(self) -> tuple[str, ...]:
        return "cooksd", "dfits", "dfbeta"

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        names = ("leverage", "stdf", "stdr", "rstandard", "rstudent", "cooksd", "dfits", "dfbeta")
        return {name: partial(self._influence, name) for name in names}

    def _influence(self, name: str, data: Dataset) -> Any:
        """Belsley, Kuh and Welsch's measures, from the leverage h and the residual e."""
        design, df = self.problem.sample.design, self.residual_df
        if self.variance is not None or (design.plan.weight and not design.conventions.frequencies):
            remedy = "Fit the model without a design, sampling weights or robust standard errors."
            raise ShareError(f"{name} is defined for ordinary least squares", remedy, name)
        z, variance = self.problem.z_on(data), self.dispersion
        h = (z * (self.bread @ z)).sum(axis=0)
        if name in ("leverage", "stdf"):
            return h if name == "leverage" else np.sqrt(variance * (1 + h))
        with np.errstate(all="ignore"):
            rest = np.where(h < 1 - 1e-10, 1 - h, np.nan)
            standard = (data.numeric(self.outcome) - self.theta @ z) / np.sqrt(variance * rest)
            student = standard * np.sqrt((df - 1) / (df - standard**2))
            if name == "dfbeta":  # each slope's change without the row, in its standard errors without it
                slopes = self.to_coefficients[self.tested]
                sizes = np.sqrt((slopes @ self.bread @ slopes.T).diagonal())[:, None]
                changes = slopes @ self.bread @ z / sizes * student / np.sqrt(rest)
                return {self.coefficients[i].term: row for i, row in zip(self.tested, changes, strict=True)}
            return {
                "stdr": np.sqrt(variance * rest),
                "rstandard": standard,
                "rstudent": student,
                "cooksd": standard**2 * h / rest / len(z),
                "dfits": student * np.sqrt(h / rest),
            }[name]

    def _normal_likelihood(self, squares: float) -> float:
        with np.errstate(divide="ignore"):
            return float(-self.observations / 2 * (np.log(2 * np.pi * squares / self.observations) + 1))
