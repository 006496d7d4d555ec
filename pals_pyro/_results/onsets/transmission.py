"""The table of `Fit.transmission`: the figures, and their values over the draws."""

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._likelihood.kernels.propagation import Tolerance
from pals_pyro._progress import progress_bar
from pals_pyro._results.draws import Draws, tails, with_ends
from pals_pyro._results.onsets.figures import SHARES, figures_of
from pals_pyro._results.paths.figures import drawn_figures
from pals_pyro._results.record import FitRecord

_LEVELS = (np.arange(999) + 1) / 1_000  # the quantiles that are kept
_TOLERANCE = Tolerance(1e-4, warm=True)  # far below the draws' own noise


def table(record: FitRecord, level: float) -> pd.DataFrame:
    """The record keeps the figures' `names`, their `estimates`, and their `quantiles`, shape (999, figures)."""
    wanted, kept = tails(level), record.transmission
    if not kept and record.has_paths:
        drawn = drawn_figures(record)
        kept.update(
            names=list(drawn),
            estimates=drawn.median().to_numpy(),
            quantiles=drawn.quantile(_LEVELS).to_numpy(),
        )
    if not kept:
        with one_blas_thread():
            estimates, drawn = figures_by_draw(record, record.draws)
        # With these positions, a few draws give intervals that are noisy but not too short.
        quantiles = np.quantile(drawn, _LEVELS, axis=0, method="weibull")
        if record.draws is not None:  # `summary` shows nearly the same figure, so it reads all the draws too
            quantiles[:, 0] = np.quantile(_serial_intervals(record, record.draws.vectors), _LEVELS)
        kept.update(names=list(estimates.index), estimates=estimates.to_numpy(), quantiles=quantiles)
    ends = np.transpose([np.interp(wanted, _LEVELS, each) for each in kept["quantiles"].T])
    return with_ends(
        pd.Series(kept["estimates"], pd.Index(kept["names"], name="quantity"), name="estimate"), ends
    )


def _serial_intervals(record: FitRecord, vectors: np.ndarray) -> list[float]:
    time = record.require_onsets("transmission")
    return [time.axis.period * time.profile.mean(each) for each in vectors[:, record.prior.packing.profile]]


def figures_by_draw(record: FitRecord, draws: Draws | None) -> tuple[pd.Series, pd.DataFrame]:
    """The figures at the mode, or their mean over an engine's draws; and a row of them for each draw that is read."""
    period = record.require_onsets("transmission").axis.period
    record.require_training("transmission")
    part, mode, factor = record.likelihood, record.solution.vector, 1.0
    estimates = figures_of(part, mode, period).values
    if draws is None:
        return estimates, estimates.to_frame().T * np.nan
    # On large data a sample shows by what factor each figure moves from the mode. At w_e = 0 some are 0 in both.
    if draws.source == "laplace" and (sample := part.sampled(budgets.FIGURE_PERIODS)) is not None:
        part, at_mode = sample, figures_of(sample, mode, period).values
        factor = (estimates / at_mode).where(at_mode > 0, 1.0)
    part, rng = part.within(_TOLERANCE), np.random.default_rng(record.seed)
    vectors, rows, noises = draws.afforded(budgets.FIGURE_DRAWS, part.work), [], []
    with progress_bar("transmission", len(vectors)) as advance:
        for vector in vectors:
            values, covariance = figures_of(part, vector, period)
            rows.append(values)
            noises.append(rng.multivariate_normal(np.zeros(len(SHARES)), covariance, check_valid="ignore"))
            advance()
    drawn = factor * pd.DataFrame(rows)
    estimates = estimates if draws.source == "laplace" else drawn.mean()
    shares = (drawn[SHARES] + np.array(noises)).clip(lower=0)
    drawn[SHARES] = shares.div(shares.sum(axis=1), axis=0)
    return estimates, drawn
