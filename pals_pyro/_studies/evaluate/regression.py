"""scikit-learn's logistic regression, with its penalty chosen by cross-validation."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV

from pals_pyro._studies.evaluate.splits import Folds

Regressors: TypeAlias = np.ndarray | sparse.csr_array

# The inverse of the penalty's strength, from no weight at all to hardly any penalty.
_L2_GRID = np.logspace(-4, 1, 11)
_L1_GRID = np.logspace(-2.5, 0.5, 7)
_UNTUNED = 0.1  # a prior sd of about 0.3 per standardised feature
_STEPS = 1_000

# scikit-learn 1.10 replaces C by alpha = 1 / C, and liblinear by a Newton solver. It needs Python 3.12, so both
# spellings are in use.
_HAS_ALPHA = "alpha" in LogisticRegression().get_params()


class CrossValidated(NamedTuple):
    regression: Any
    score: float  # the cross-validated log likelihood at the chosen penalty

    def predict(self, columns: Regressors) -> np.ndarray:
        return self.regression.predict_proba(columns)[:, 1]


def strength(c: Any) -> dict[str, Any]:
    """The keyword that sets the penalty to 1 / `c`."""
    return {"alpha": 1 / c} if _HAS_ALPHA else {"C": c}


def tuned_ridge(
    columns: Regressors, outcome: np.ndarray, folds: Folds, solver: str = "lbfgs"
) -> CrossValidated:
    grid = {"alphas": 1 / _L2_GRID} if _HAS_ALPHA else {"Cs": _L2_GRID, "use_legacy_attributes": False}
    search = LogisticRegressionCV(
        l1_ratios=(0.0,), cv=folds, scoring=_log_likelihood, solver=solver, max_iter=_STEPS, **grid
    ).fit(columns, outcome)
    return CrossValidated(search, float(search.scores_.sum(axis=0).max()))


def tuned_lasso(columns: Regressors, outcome: np.ndarray, folds: Folds) -> CrossValidated:
    # liblinear penalises the intercept too, which a large scaling undoes; LogisticRegressionCV would drop that
    # scaling in its final fit.
    solver = {"solver": "newton-cd"} if _HAS_ALPHA else {"solver": "liblinear", "intercept_scaling": 100.0}
    regression = LogisticRegression(l1_ratio=1.0, max_iter=_STEPS, random_state=0, **solver)
    search = GridSearchCV(regression, strength(_L1_GRID), cv=folds, scoring=_log_likelihood)
    return CrossValidated(search.fit(columns, outcome), float(search.best_score_ * len(folds)))


def fixed_ridge(known: Regressors, outcome: np.ndarray, unknown: Regressors) -> np.ndarray:
    """L2 logistic regression with a fixed penalty, or the smoothed rate if there is nothing to learn from."""
    if known.shape[1] == 0 or len(np.unique(outcome)) < 2:
        return np.full(unknown.shape[0], (outcome.sum() + 0.5) / (len(outcome) + 1))
    regression = LogisticRegression(max_iter=_STEPS, **strength(_UNTUNED))
    return regression.fit(known, outcome).predict_proba(unknown)[:, 1]


def _log_likelihood(regression: Any, columns: Regressors, outcome: np.ndarray) -> float:
    """A sum, since folds of groups differ in size. It also takes a fold in which nobody is a case."""
    logit = columns @ np.ravel(regression.coef_) + regression.intercept_
    return float(np.sum(outcome * logit - np.logaddexp(0, logit)))
