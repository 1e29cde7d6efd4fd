"""Statistical distributions and random numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sharestat.engine.data.missing import plain
from sharestat.engine.expressions.maths import numeric, special
from sharestat.engine.expressions.signatures import Evaluator, Function, named
from sharestat.engine.expressions.values import Value, per_row


def _log_normal_density(x: Value, *parameters: Value) -> Value:
    mean, sd = (0.0, 1.0)[: 2 - len(parameters)] + parameters
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def _t_density(df: Value, t: Value) -> Value:
    return np.exp(-special().betaln(0.5, df / 2) - (df + 1) / 2 * np.log1p(t**2 / df)) / np.sqrt(df)


def _gamma_density(shape: Value, scale: Value, start: Value, x: Value) -> Value:
    z = (x - start) / scale
    return np.where(z < 0, 0.0, np.exp(special().xlogy(shape - 1, z) - z - special().gammaln(shape)) / scale)


def _beta_density(a: Value, b: Value, x: Value) -> Value:
    log = special().xlogy(a - 1, x) + special().xlog1py(b - 1, -x) - special().betaln(a, b)
    return np.where((x < 0) | (x > 1), 0.0, np.exp(log))


def _binomial_tail(n: Value, k: Value, p: Value) -> Value:
    k = np.floor(k)
    return np.where(k <= 0, 1.0, np.where(k > n, 0.0, special().betainc(k, n - k + 1, p)))


def _binomial_mass(n: Value, k: Value, p: Value) -> Value:
    s, k = special(), np.floor(k)
    log = s.xlogy(k, p) + s.xlog1py(n - k, -p) - s.betaln(k + 1, n - k + 1) - np.log(n + 1)
    return np.where((k < 0) | (k > n), 0.0, np.exp(log))


def _poisson_mass(mean: Value, k: Value) -> Value:
    return np.exp(special().xlogy(np.floor(k), mean) - mean - special().gammaln(np.floor(k) + 1))


def _inverse_f_tail(df1: Value, df2: Value, p: Value) -> Value:
    return df2 / df1 * (1 / special().betaincinv(df2 / 2, df1 / 2, p) - 1)


def _random(takes: str, valid: Callable[..., Any], draw: Callable[..., Any]) -> Function:
    """A draw for each row from the script's generator; missing where the parameters are not valid."""

    def compute(scope: Evaluator, *parameters: Value) -> Value:
        size = max(scope.size, 1) if scope.single else scope.size
        columns = [per_row(parameter, size) for parameter in parameters]
        usable = np.ones(size, dtype=bool) & valid(*columns)
        for column in columns:
            usable &= np.abs(column) < 2.0**53
        values = np.full(size, np.nan)
        values[usable] = draw(scope.environment.random, int(usable.sum()), *(c[usable] for c in columns))
        return plain(values)

    return Function(takes, compute, "scope")


def _positive(*parameters: Value) -> Any:
    return np.all([parameter > 0 for parameter in parameters], axis=0)


def _whole(values: Value) -> Any:
    return values.astype(np.int64)


DISTRIBUTIONS = named(
    {
        "normal normprob norm": numeric("n", lambda z: special().ndtr(z)),
        "lnnormal": numeric("n", lambda z: special().log_ndtr(z)),
        "invnormal invnorm": numeric("n", lambda p: special().ndtri(p)),
        "normalden normden": numeric("n[nn", lambda *values: np.exp(_log_normal_density(*values))),
        "lnnormalden": numeric("n[nn", _log_normal_density),
        "t": numeric("nn", lambda df, t: special().stdtr(df, t)),
        "ttail": numeric("nn", lambda df, t: special().stdtr(df, -t)),
        "tprob": numeric("nn", lambda df, t: 2 * special().stdtr(df, -np.abs(t))),
        "tden": numeric("nn", _t_density),
        "invt": numeric("nn", lambda df, p: special().stdtrit(df, p)),
        "invttail": numeric("nn", lambda df, p: -special().stdtrit(df, p)),
        "chi2": numeric("nn", lambda df, x: special().chdtr(df, np.maximum(x, 0))),
        "chi2tail chiprob": numeric("nn", lambda df, x: special().chdtrc(df, np.maximum(x, 0))),
        "chi2den": numeric("nn", lambda df, x: _gamma_density(df / 2, 2, 0, x)),
        "invchi2": numeric("nn", lambda df, p: 2 * special().gammaincinv(df / 2, p)),
        "invchi2tail": numeric("nn", lambda df, p: special().chdtri(df, p)),
        "F": numeric("nnn", lambda a, b, f: special().fdtr(a, b, np.maximum(f, 0))),
        "Ftail fprob": numeric("nnn", lambda a, b, f: special().fdtrc(a, b, np.maximum(f, 0))),
        "invF": numeric("nnn", lambda a, b, p: special().fdtri(a, b, p)),
        "invFtail": numeric("nnn", _inverse_f_tail),
        "ibeta": numeric("nnn", lambda a, b, x: special().betainc(a, b, np.clip(x, 0, 1))),
        "ibetatail": numeric("nnn", lambda a, b, x: special().betainc(b, a, 1 - np.clip(x, 0, 1))),
        "invibeta": numeric("nnn", lambda a, b, p: special().betaincinv(a, b, p)),
        "invibetatail": numeric("nnn", lambda a, b, p: special().betainccinv(a, b, p)),
        "betaden": numeric("nnn", _beta_density),
        "gammap": numeric("nn", lambda a, x: special().gammainc(a, np.maximum(x, 0))),
        "gammaptail": numeric("nn", lambda a, x: special().gammaincc(a, np.maximum(x, 0))),
        "invgammap": numeric("nn", lambda a, p: special().gammaincinv(a, p)),
        "invgammaptail": numeric("nn", lambda a, p: special().gammainccinv(a, p)),
        "gammaden": numeric("nnnn", _gamma_density),
        "binomial": numeric("nnn", lambda n, k, p: _binomial_tail(n, n - np.floor(k), 1 - p)),
        "binomialtail": numeric("nnn", _binomial_tail),
        "binomialp": numeric("nnn", _binomial_mass),
        "poisson": numeric("nn", lambda mean, k: special().gammaincc(np.floor(k) + 1, mean)),
        "poissontail": numeric("nn", lambda m, k: np.where(k < 1, 1.0, special().gammainc(np.floor(k), m))),
        "poissonp": numeric("nn", _poisson_mass),
        "runiform uniform": _random(
            "[nn", lambda a=0, b=1: a <= b, lambda rng, n, a=0, b=1: rng.uniform(a, b, n)
        ),
        "runiformint": _random(
            "nn", np.less_equal, lambda rng, n, a, b: rng.integers(_whole(a), _whole(b) + 1, n)
        ),
        "rnormal": _random("[nn", lambda _=0, sd=1: sd >= 0, lambda rng, n, m=0, sd=1: rng.normal(m, sd, n)),
        "rlogistic": _random("", lambda: True, lambda rng, n: rng.logistic(size=n)),
        "rbinomial": _random(
            "nn",
            lambda trials, p: (trials >= 0) & (p >= 0) & (p <= 1),
            lambda rng, n, trials, p: rng.binomial(_whole(trials), p, n),
        ),
        "rpoisson": _random("n", _positive, lambda rng, n, mean: rng.poisson(mean, n)),
        "rchi2": _random("n", _positive, lambda rng, n, df: rng.chisquare(df, n)),
        "rt": _random("n", _positive, lambda rng, n, df: rng.standard_t(df, n)),
        "rexponential": _random("n", _positive, lambda rng, n, scale: rng.exponential(scale, n)),
        "rbeta": _random("nn", _positive, lambda rng, n, a, b: rng.beta(a, b, n)),
        "rgamma": _random("nn", _positive, lambda rng, n, shape, scale: rng.gamma(shape, scale, n)),
    }
)
