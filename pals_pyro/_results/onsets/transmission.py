"""The table of `Fit.transmission`: the figures, with their uncertainty."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.starts import is_stuck
from pals_pyro._results.onsets.figures import SHARES, figures_of
from pals_pyro._results.record import FitRecord
from pals_pyro._results.summary import tails

_DRAWS = 400
_LEVELS = (np.arange(999) + 1) / 1_000  # the quantiles that are kept
_STEP = 1e-3  # of a finite difference, in posterior standard deviations
_EDGE = 1e-12


def summarise(record: FitRecord) -> dict[str, Any]:
    """The `names` of the figures, their `estimates`, and their `quantiles`, shape (999, figures)."""
    design = record.require_training("transmission").design.for_training()
    assert record.standardiser.time_encoder is not None
    period = record.standardiser.time_encoder.axis.period
    vector = record.solution.vector
    if record.solution.draws is not None:
        estimates, quantiles = _from_draws(design, record.vectors(_DRAWS), period)
    elif is_stuck(vector):  # near w_e = 0 the figures are near 0 too, and far from linear
        vectors = laplace.draw(design, record.prior, vector, _DRAWS // 4, 0)
        estimates = figures_of(design, period)(vector).values
        _, quantiles = _from_draws(design.sample, vectors, period)
    else:
        estimates, quantiles = _by_the_delta_method(design, record.prior, vector, period)
    return {"names": list(estimates.index), "estimates": estimates.to_numpy(), "quantiles": quantiles}


def _from_draws(design: Design, vectors: np.ndarray, period: float) -> tuple[pd.Series, np.ndarray]:
    drawn = list(map(figures_of(design, period), vectors))
    values = pd.DataFrame([each.values for each in drawn])
    noise = np.sqrt([each.variance for each in drawn]) * np.random.default_rng(0).normal(size=values.shape)
    noisy = np.where(values.columns.isin(SHARES), np.clip(values + noise, 0, 1), values)
    return values.mean(), np.quantile(noisy, _LEVELS, axis=0)


def _by_the_delta_method(
    design: Design, prior: Prior, vector: np.ndarray, period: float
) -> tuple[pd.Series, np.ndarray]:
    """Draws from the Laplace fit would leave the curved ridge on which the product is constant."""
    on_sample = figures_of(design.sample, period)
    values, variance = (on_sample if design.sample is design else figures_of(design, period))(vector)
    centre = _unbounded(values if design.sample is design else on_sample(vector).values)
    slopes = [
        (_unbounded(on_sample(vector + _STEP * direction).values) - centre) / _STEP
        for direction in whitening(laplace.precision(design, prior, vector)).T
    ]
    sd = np.sqrt(np.square(slopes).sum(axis=0) + variance / np.maximum(values * (1 - values), _EDGE) ** 2)
    ends = _unbounded(values) + np.outer(ndtri(_LEVELS), sd)
    return values, np.column_stack([np.exp(ends[:, 0]), expit(ends[:, 1:])])


def _unbounded(values: pd.Series) -> np.ndarray:
    """The log of the serial interval, and the log odds of the rest."""
    return np.append(np.log(values.iloc[0]), logit(values.iloc[1:].clip(_EDGE, 1 - _EDGE)))


def table(summary: dict[str, Any], level: float) -> pd.DataFrame:
    lower, upper = np.transpose([np.interp(tails(level), _LEVELS, each) for each in summary["quantiles"].T])
    estimate = summary["estimates"]  # a mode on the edge lies outside the draws
    columns = {
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
    }
    return pd.DataFrame(columns, pd.Index(summary["names"], name="quantity"))
