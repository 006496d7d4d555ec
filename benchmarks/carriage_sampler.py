"""The Gibbs sampler for carriage on small bays: against the exact posterior, and by simulation-based calibration."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import softmax

from benchmarks import bays
from benchmarks.measure import header, row, unwarned
from pals_pyro._results.fit import record_of

STUDIES, BAYS, BINS = 500, 12, 10


def drawn_weights(fit) -> pd.DataFrame:
    record = record_of(fit)
    return pd.DataFrame(
        record.standardiser.to_user_scale(record.draws.vectors), columns=record.standardiser.labels
    )


def against_exact(seed: int, n_bays: int, prior_draws: int, **options) -> pd.DataFrame:
    """Each weight's chance of lying below its exact quartiles, by Gibbs, with the standard error of that.

    The exact posterior is draws from the prior, weighed by the forward pass.
    """
    rng = np.random.default_rng(seed)
    weights = bays.from_prior(n_bays, prior_draws, rng)
    truth = weights.iloc[:1].copy()
    truth.iloc[0] = [-2.5, -1.0, 0.5, -3.5, 0.7, 8.0, 0.7, 0.85]
    results, _ = bays.simulate(truth, n_bays, rng)
    share = softmax(
        np.concatenate(
            [bays.log_evidence(weights[k : k + 20_000], results) for k in range(0, prior_draws, 20_000)]
        )
    )
    fit = bays.MODEL.fit(bays.as_data(results), seed=seed, **options)
    drawn, ess, levels = drawn_weights(fit), fit.summary()["ess_bulk"], np.array([0.25, 0.5, 0.75])
    rows = {}
    for name in weights:
        ends = np.quantile(weights[name], levels, weights=share, method="inverted_cdf")
        error = np.sqrt(levels * (1 - levels) * (1 / min(ess[name], len(drawn)) + share @ share))
        rows[name] = ((drawn[name].to_numpy()[:, None] < ends).mean(axis=0) - levels) / error
    return pd.DataFrame(rows, levels).T


def ranks(seed: int, n_bays: int = BAYS) -> pd.Series | None:
    """Where the truth falls among the draws, from 0 to 1. Data with one result are refused, which is no bias."""
    rng = np.random.default_rng(seed)
    truth = bays.from_prior(n_bays, 1, rng)
    results, acquisitions = bays.simulate(truth, n_bays, rng)
    if not 0 < np.mean(list(results.values())) < 1:
        return None
    with unwarned():
        fit = bays.MODEL.fit(bays.as_data(results), seed=seed, chains=1, draws=297)
    drawn = drawn_weights(fit)
    drawn["figure", "acquisitions"], truth["figure", "acquisitions"] = (
        record_of(fit).solution.figures["acquisitions"][0],
        acquisitions,
    )
    below, ties = (drawn[::3] < truth.iloc[0]).sum(), (drawn[::3] == truth.iloc[0]).sum()
    return (below + (ties + 1) * rng.random(len(ties))) / 100


def main() -> None:
    errors = np.concatenate([against_exact(seed, 6, 600_000, draws=5_000) for seed in range(3)]).ravel()
    header("Quartiles compared", "Root mean square error, in standard errors", "Largest")
    row(len(errors), f"{np.sqrt(np.mean(errors**2)):.2f}", f"{np.abs(errors).max():.2f}")
    table = pd.DataFrame(
        [each for each in Parallel(-1)(map(delayed(ranks), range(STUDIES))) if each is not None]
    )
    header(f"Of {len(table)} studies", "Coverage of 90% intervals", "p-value of uniform ranks")
    for name, values in table.items():
        counts = np.histogram(values, BINS, (0, 1))[0]
        row(
            ": ".join(name),
            f"{values.between(0.05, 0.95).mean():.1%}",
            f"{stats.chisquare(counts).pvalue:.2f}",
        )
