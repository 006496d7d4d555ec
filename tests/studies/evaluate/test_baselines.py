import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score

import pals_pyro as pals
from pals_pyro._studies.evaluate import regression
from pals_pyro._studies.evaluate.all_inputs import all_inputs
from pals_pyro._studies.evaluate.baselines import linear_in_means, no_network, own_features, regress
from pals_pyro._studies.evaluate.splits import tuning_folds


def draw(seed, n=1500, as_matrix=np.asarray):
    """Data whose true risk is logistic in one own feature and in the contacts' mean of another."""
    rng = np.random.default_rng(seed)
    x = (rng.random((n, 3)) < 0.4).astype(float)
    contacts = sparse.csr_array((np.ones(3 * n), (np.repeat(np.arange(n), 3), rng.integers(n, size=3 * n))))
    contacts.resize(n, n)
    contacts.data[:] = 1
    risk = expit(-2 + 1.5 * x[:, 0] + 3 * (contacts @ x[:, 1]) / contacts.sum(axis=1))
    return pals.ContactData.from_arrays(as_matrix(x), contacts, rng.random(n) < risk), risk


def test_linear_in_means_recovers_a_risk_that_no_network_cannot():
    (train, _), (test, risk) = draw(0), draw(1)
    assert np.abs(linear_in_means(train, test) - risk).mean() < 0.04
    assert np.abs(no_network(train, test) - risk).mean() > 0.1


@pytest.mark.parametrize("baseline", [no_network, linear_in_means, all_inputs])
def test_sparse_features_and_hidden_test_outcomes_change_nothing(baseline):
    dense = baseline(draw(0, 400)[0], draw(1, 400)[0])
    train, test = (draw(seed, 400, sparse.csr_array)[0] for seed in (0, 1))
    assert baseline(train, test.hide(outcomes=np.ones(400, dtype=bool))) == pytest.approx(dense, abs=2e-3)


def test_the_lasso_leaves_the_intercept_unpenalised():
    rng = np.random.default_rng(0)
    outcome = np.arange(1000) < 20
    data = pals.ContactData.from_arrays(rng.normal(size=(1000, 3)), sparse.csr_array((1000, 1000)), outcome)
    own, _ = own_features(data, data)
    assert regress(data, [own], [own], lasso=True).mean() == pytest.approx(0.02, abs=0.001)


@pytest.mark.parametrize("baseline", [no_network, linear_in_means])
def test_without_features_or_contacts_the_prediction_is_the_rate(baseline):
    data = pals.ContactData.from_arrays(np.zeros((9, 0)), np.zeros((9, 9)), np.arange(9) < 2)
    assert baseline(data, data) == pytest.approx(np.full(9, 2.5 / 10))


def driven_by(cause, seed, n=1_500):
    """Data whose risk follows one thing that PALS is given, and that a mean of contacts' features misses."""
    rng = np.random.default_rng(seed)
    x, contacts = (
        rng.normal(size=(n, 2)),
        sparse.random_array((n, n), density=2 / n, rng=rng, format="csr").sign(),
    )
    time = contacts.copy()
    time.data = rng.lognormal(0, 2, contacts.nnz)
    tests = np.where(rng.random(n) < 0.6, rng.random(n) < 0.4, np.nan)
    signal = {
        "contacts": np.log1p(contacts.sum(axis=1)),
        "time": np.log1p(time.sum(axis=1)),
        "features by time": time @ x[:, 0] / np.maximum(time.sum(axis=1), 1e-9),
        "tests": np.log1p(contacts @ (tests == 1)),
    }[cause]
    risk = expit(1.5 * (signal - signal.mean()) / signal.std())
    return pals.ContactData.from_arrays(
        x, contacts, rng.random(n) < risk, None, tests, contact_time=time
    ), risk


@pytest.mark.parametrize("cause", ["contacts", "time", "features by time", "tests"])
@pytest.mark.slow
def test_all_inputs_sees_what_linear_in_means_cannot(cause):
    (train, _), (test, risk) = driven_by(cause, 0), driven_by(cause, 1)
    error, without = (
        np.abs(baseline(train, test) - risk).mean() for baseline in (all_inputs, linear_in_means)
    )
    assert error < 0.05 and error < without / 2


@pytest.mark.slow
def test_all_inputs_learns_from_the_training_tests_who_is_likely_to_spread():
    def wide(seed, tested):
        rng, n = np.random.default_rng(seed), 300
        x, contacts = rng.normal(size=(10 * n, 60)), sparse.eye_array(n, 10 * n)
        spreads = x[:, :30].sum(axis=1) > 0
        tests = np.where(tested & (np.arange(10 * n) >= n), spreads, np.nan)  # nobody met the tested
        outcome = rng.random(n) < 0.2 + 0.6 * spreads[:n]
        return pals.ContactData.from_arrays(np.zeros((n, 0)), contacts, outcome, x, tests), spreads[:n]

    test, spreads = wide(1, False)
    with_tests, without = (
        roc_auc_score(spreads, all_inputs(wide(0, shown)[0], test)) for shown in (True, False)
    )
    assert with_tests > 0.97 and without < 0.92


@pytest.mark.parametrize("lasso", [False, True])
def test_the_chosen_regression_is_the_optimum_for_a_penalty_of_the_grid(lasso):
    """Whichever solver and keywords this release of scikit-learn has."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 20))
    outcome = 1.0 * (rng.random(600) < expit(-1 + x[:, 0] - x[:, 1]))
    folds = tuning_folds(outcome, np.arange(600))
    tuned = (regression.tuned_lasso if lasso else regression.tuned_ridge)(x, outcome, folds)

    def solve(rows, c):
        def loss(point):
            slopes = point[1:21] - point[21:]
            logit = point[0] + x[rows] @ slopes
            penalty = point[1:].sum() if lasso else slopes @ slopes / 2
            residual = expit(logit) - outcome[rows]
            by_slope = residual @ x[rows] + (0 if lasso else slopes / c)
            gradient = np.concatenate([[residual.sum()], by_slope + lasso / c, lasso / c - by_slope])
            return (np.logaddexp(0, logit) - outcome[rows] * logit).sum() + penalty / c, gradient

        point = minimize(loss, np.zeros(41), jac=True, bounds=[(None, None)] + [(0, None)] * 40, tol=1e-12).x
        return expit(point[0] + x @ (point[1:21] - point[21:]))

    grid = regression._L1_GRID if lasso else regression._L2_GRID
    scores = [-sum(log_loss(outcome[b], solve(a, c)[b], normalize=False) for a, b in folds) for c in grid]
    assert tuned.score == pytest.approx(max(scores), abs=0.1)
    assert tuned.predict(x) == pytest.approx(solve(slice(None), grid[np.argmax(scores)]), abs=2e-3)
