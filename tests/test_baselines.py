import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

import pals_pyro as pals
from pals_pyro._evaluate.baselines import linear_in_means, no_network, own_features, regress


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


@pytest.mark.parametrize("baseline", [no_network, linear_in_means])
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
