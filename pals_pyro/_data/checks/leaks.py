"""Find features that give away the outcome, such as a date of onset."""

from math import lgamma, log

import numpy as np
import pandas as pd

from pals_pyro._data.features.frames import Features, SparseFeatures
from pals_pyro._data.times.events import EventTimes
from pals_pyro._errors import warn

_SAMPLE = 1000  # cases, and as many others: enough to tell, and it keeps the check instant
SLIPS = 0.01  # the share of a group that may break the pattern
FALSE_ALARM = 1e-3  # the most that chance alone may explain, over all columns
_IN_STEP, _FEWEST_CASES = 0.9, 20  # a rank correlation with the onset, and the cases that it takes to tell


def modelled_outcome(
    outcome: np.ndarray, auxiliary: np.ndarray, events: EventTimes | None = None
) -> np.ndarray:
    """The outcome, with NaN for those whom a fit does not learn from."""
    return np.where(auxiliary | (events is not None and events.periods_at_risk == 0), np.nan, outcome)


def find_leaks(features: Features, outcome: np.ndarray, delay: np.ndarray | None = None) -> dict[str, str]:
    """How each telltale column gives away the outcome, or when it came.

    `outcome`, shape (N,), is NaN where not modelled. `delay` is each case's time from entry to onset, or NaN.
    """
    return ({} if delay is None else _follow_the_onset(features, delay)) | _tell_the_outcome(
        features, outcome
    )


def _follow_the_onset(features: Features, delay: np.ndarray) -> dict[str, str]:
    assert isinstance(features, pd.DataFrame)
    cases = np.flatnonzero(~np.isnan(delay))
    cases = cases[:: 1 + len(cases) // _SAMPLE]
    leaks = {}
    for name, column in features.iloc[cases].select_dtypes("number").items():
        pair = pd.DataFrame({"value": column.to_numpy(), "delay": delay[cases]})
        if (agreement := abs(pair.corr("spearman", _FEWEST_CASES).to_numpy()[0, 1])) > _IN_STEP:
            leaks[str(name)] = f"among cases it follows the onset, with a rank correlation of {agreement:.2f}"
    return leaks


def _tell_the_outcome(features: Features, outcome: np.ndarray) -> dict[str, str]:
    groups = [np.flatnonzero(outcome == state) for state in (0, 1)]
    if not all(map(len, groups)):
        return {}
    rows = np.concatenate([group[:: -(-len(group) // _SAMPLE)] for group in groups])
    case = outcome[rows] == 1
    bar = log(FALSE_ALARM / max(1, features.shape[1]))
    leaks = {}
    for name, column in _sample(features, rows, case).items():
        blank = column.isna().to_numpy()
        if min(_chance(blank, case, 0.5), _chance(~blank, case, 0.5)) < bar:
            leaks[str(name)] = (
                f"it is blank for {blank[case].mean():.0%} of cases and {blank[~case].mean():.0%} of the rest"
            )
        elif _chance_by_value(column[~blank], case[~blank]) < bar:
            leaks[str(name)] = "its value alone tells cases from the others"
    return leaks


def warn_of_leaks(
    features: Features,
    spreader_features: Features | None,
    outcome: np.ndarray,
    delay: np.ndarray | None = None,
) -> list[str]:
    """Warn of each telltale column, and list them. Pass `spreader_features` if they have one row per person."""
    leaks = find_leaks(features, outcome, delay)
    if spreader_features is not None and spreader_features is not features:
        leaks = find_leaks(spreader_features, outcome, delay) | leaks
    for name, how in leaks.items():
        warn(
            f"The feature {name!r} gives away the outcome: {how}. Unless it was known before the outcome, "
            "leave it out, or the fit will look far better than it is."
        )
    return list(leaks)


def _sample(features: Features, rows: np.ndarray, case: np.ndarray) -> pd.DataFrame:
    if not isinstance(features, SparseFeatures):
        return features.iloc[rows]
    matrix = features.matrix[rows]
    # A column that is zero for most of both groups can't tell them apart.
    stored = [(matrix[np.flatnonzero(group)] != 0).mean(axis=0) for group in (case, ~case)]
    busy = np.flatnonzero(np.maximum(*stored) >= 0.5)
    return pd.DataFrame(matrix[:, busy].toarray(), columns=features.columns[busy])


def _chance_by_value(column: pd.Series, case: np.ndarray) -> float:
    """The log chance of a split of the values this clean, allowing for all the splits on offer."""
    if case.all() or not case.any():
        return 0.0
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        share = [np.bincount(codes[g], minlength=codes.max() + 1) / g.sum() for g in (case, ~case)]
        return _chance((share[0] > share[1])[codes], case, 1 - SLIPS) + len(np.unique(codes)) * log(2)
    values = column.to_numpy()
    above = [values > np.sort(values[group])[::-1][int(SLIPS * group.sum())] for group in (case, ~case)]
    return min(_chance(flag, case, 1 - SLIPS) for flag in above) + log(2)


def _chance(flag: np.ndarray, case: np.ndarray, cover: float) -> float:
    """The log chance of `flag` marking `cover` of one group and next to none of the other, or else 0."""
    low, high = sorted((flag[case].mean(), flag[~case].mean()))
    return 0.0 if low > SLIPS or high < cover else hypergeometric(flag, case)


def hypergeometric(flag: np.ndarray, case: np.ndarray) -> float:
    """The log chance of just so many cases among the flagged, as in Fisher's exact test."""
    ways = sum(_log_choose(group.sum(), flag[group].sum()) for group in (case, ~case))
    return ways - _log_choose(len(flag), flag.sum())


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
