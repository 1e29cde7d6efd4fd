"""Links and variance families of generalised linear models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import unknown

FamilyName: TypeAlias = Literal["gaussian", "binomial", "poisson", "nbinomial", "gamma", "igaussian"]
Distribution: TypeAlias = Literal["logit", "probit", "cloglog", "loglog", "cauchit"]
LinkName: TypeAlias = Literal[
    Distribution, "identity", "log", "sqrt", "reciprocal", "inverse", "inverse square"
]
FAMILIES: dict[FamilyName, LinkName] = {
    "gaussian": "identity",
    "binomial": "logit",
    "poisson": "log",
    "nbinomial": "log",
    "gamma": "reciprocal",
    "igaussian": "inverse square",
}
"""Each family and its default link."""
DISTRIBUTIONS = ("logit", "probit", "cloglog", "loglog", "cauchit")
POWERS = {
    "identity": 1.0,
    "log": 0.0,
    "sqrt": 0.5,
    "reciprocal": -1.0,
    "inverse": -1.0,
    "inverse square": -2.0,
}
Curve = tuple[Floats, Any, Any, Any]


@dataclass(frozen=True)
class Link:
    """``η = g(μ)``."""

    name: str
    forward: Callable[[Any], Any]
    curve: Callable[[Floats], Curve]
    """μ, 1 − μ without cancellation, and the first two derivatives of μ."""
    power: float | None = None
    """The exponent of a power link, 0 being the log."""

    def __reduce__(self) -> tuple[Any, ...]:
        return link_of, (self.name if self.power is None else self.power,)


def link_of(link: LinkName | float) -> Link:
    """A link by name, or the power link with an exponent."""
    if not isinstance(link, str) or link in POWERS:
        return _power(POWERS[link] if isinstance(link, str) else float(link))
    if link not in DISTRIBUTIONS:
        raise unknown("link", link, [*DISTRIBUTIONS, *POWERS])
    forward: dict[str, Callable[[Any], Any]] = {
        "logit": lambda p: np.log(p / (1 - p)),
        "probit": _normal_quantile,
        "cloglog": lambda p: np.log(-np.log1p(-p)),
        "loglog": lambda p: -np.log(-np.log(p)),
        "cauchit": lambda p: np.tan(np.pi * (p - 0.5)),
    }
    curves = dict(zip(DISTRIBUTIONS, (_logistic, _normal, _gompertz, _gumbel, _cauchy), strict=True))
    return Link(link, forward[link], curves[link])


def _power(power: float) -> Link:
    def curve(eta: Floats) -> Curve:
        if power == 1:
            return eta, 1 - eta, np.ones_like(eta), np.zeros_like(eta)
        if power == 0:
            mu = np.exp(eta)
            return mu, 1 - mu, mu, mu
        mu = np.where((eta > 0) | (power == -1), eta, np.nan) ** (1 / power)
        slope = mu / (power * eta)
        return mu, 1 - mu, slope, slope * (1 / power - 1) / eta

    name = next((name for name, value in POWERS.items() if value == power), f"power {power:g}")
    return Link(name, (lambda mu: mu**power) if power else np.log, curve, power)


def _logistic(eta: Floats) -> Curve:
    odds = np.exp(np.clip(eta, -700, 700))
    q = 1 / (1 + odds)
    p = odds * q
    slope = p * q
    return p, q, slope, slope * (q - p)


def _normal(eta: Floats) -> Curve:
    from scipy.special import ndtr

    eta = np.clip(eta, -37, 37)
    density, tail = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi), ndtr(-np.abs(eta))
    above, rest = eta > 0, 1 - tail
    return np.where(above, rest, tail), np.where(above, tail, rest), density, -eta * density


def _normal_quantile(p: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(p)


def _gompertz(eta: Floats) -> Curve:
    hazard = np.exp(np.clip(eta, -700, 6.5))
    q = np.exp(-hazard)
    return -np.expm1(-hazard), q, hazard * q, hazard * q * (1 - hazard)


def _gumbel(eta: Floats) -> Curve:
    q, p, density, bend = _gompertz(-eta)
    return p, q, density, -bend


def _cauchy(eta: Floats) -> Curve:
    eta = np.clip(eta, -1e100, 1e100)
    density = 1 / (np.pi * (1 + eta**2))
    return np.arctan2(1, -eta) / np.pi, np.arctan2(1, eta) / np.pi, density, -2 * np.pi * eta * density**2


@dataclass(frozen=True)
class Family:
    """How the variance follows the mean. A binomial outcome is a proportion."""

    name: Literal[FamilyName, "ordinal", "multinomial"]
    dispersion: float = 1.0
    """k in the negative binomial's ``μ + kμ²``."""

    @property
    def scaled(self) -> bool:
        """Whether it has a scale parameter."""
        return self.name in ("gaussian", "gamma", "igaussian")

    def variance(self, mu: Floats, rest: Floats) -> tuple[Any, Any]:
        """V(μ) and its derivative; ``rest`` is 1 − μ."""
        if self.name == "binomial":
            return mu * rest, rest - mu
        if self.name == "nbinomial":
            return mu + self.dispersion * mu**2, 1 + 2 * self.dispersion * mu
        power = {"gaussian": 0, "poisson": 1, "gamma": 2, "igaussian": 3}[self.name]
        return mu**power, power * mu ** max(power - 1, 0)

    def kernel(self, y: Floats, mu: Floats, rest: Floats) -> Floats:
        """The part of the log likelihood that depends on μ; missing where μ is impossible."""
        if self.name == "gaussian":
            return -0.5 * (y - mu) ** 2
        log_mu = np.log(np.where(mu == 0, 1e-300, mu))
        if self.name == "binomial":
            return y * log_mu + (1 - y) * np.log(np.where(rest == 0, 1e-300, rest))
        if self.name == "poisson":
            return y * log_mu - mu
        if self.name == "nbinomial":
            return y * log_mu - (y + 1 / self.dispersion) * np.log1p(self.dispersion * mu)
        if self.name == "gamma":
            return -y / mu - log_mu
        return np.where(mu > 0, 1 / mu - y / (2 * mu**2), np.nan)

    def constant(self, y: Floats, trials: Any) -> Any:
        """What the log likelihood has besides ``trials`` times the `kernel`, at a scale of 1."""
        from scipy.special import gammaln

        if self.name == "binomial" and np.any(trials != 1):
            return gammaln(trials + 1) - gammaln(y * trials + 1) - gammaln((1 - y) * trials + 1)
        if self.name == "poisson":
            return -gammaln(y + 1)
        if self.name == "nbinomial":
            size = 1 / self.dispersion
            return gammaln(y + size) - gammaln(size) - gammaln(y + 1) - y * np.log(size)
        if self.name == "igaussian":
            return -0.5 * (1 / y + np.log(2 * np.pi * y**3))
        return 0.0
