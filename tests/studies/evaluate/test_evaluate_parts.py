"""Metrics and exposure proxies, each against a slower and plainer calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import log_loss, roc_auc_score, roc_curve

import pals_pyro as pals
from pals_pyro._studies.evaluate.metrics import resample_counts, weighted_metrics
from pals_pyro._studies.evaluate.neighbours import neighbour_infection, neighbour_infection_rate
from pals_pyro._studies.evaluate.splits import timeline, tuning_folds


@given(
    seed=st.integers(0, 9999),
    levels=st.integers(1, 50),
    folds=st.integers(1, 12),
    fpr=st.sampled_from([0.0123, 0.1234, 0.5678]),
)
def test_metrics_match_scikit_learn_on_the_resampled_people_of_each_fold(seed, levels, folds, fpr):
    rng = np.random.default_rng(seed)
    outcome, risk = np.arange(60) % 3 == 0, (rng.integers(levels, size=60) + 0.5) / levels
    fold, counts = rng.integers(folds, size=60), next(resample_counts(np.arange(60), 2, seed))
    for column, found in zip(counts.T, weighted_metrics(outcome, risk, risk, fold, counts, fpr), strict=True):
        y, p, k = (np.repeat(values, column.astype(int)) for values in (outcome, risk, fold))
        gaps = np.subtract.outer(p[y], p[~y])[np.equal.outer(k[y], k[~y])]
        mixed = [k == each for each in set(k[y]) & set(k[~y])]
        rates = [np.interp(fpr, *roc_curve(y[members], p[members])[:2]) for members in mixed]
        tpr = np.average(rates, weights=[y[members].sum() for members in mixed])
        assert found == pytest.approx([np.mean((gaps > 0) + (gaps == 0) / 2), tpr, log_loss(y, p)])
        assert folds > 1 or found[0] == pytest.approx(roc_auc_score(y, p))


@given(seed=st.integers(0, 9999), size=st.integers(1, 12), rate=st.sampled_from([0.03, 0.4]))
def test_tuning_folds_keep_groups_whole_and_train_on_both_outcomes(seed, size, rate):
    rng = np.random.default_rng(seed)
    outcome, groups = 1.0 * (rng.random(60) < rate), rng.permutation(60) // size
    folds = tuning_folds(outcome, groups)
    assert len(folds) == 5 or outcome.sum() < 10
    for train, test in folds:
        assert sorted([*train, *test]) == [*range(60)] and not set(groups[train]) & set(groups[test])
        assert set(outcome[train]) == {0, 1}


def test_groups_are_resampled_whole():
    groups = np.repeat(np.arange(0, 4000, 2), 3)
    counts = np.hstack(list(resample_counts(groups, 400, 0)))
    assert counts.shape == (6000, 400)
    assert (counts[::3] == counts[2::3]).all()
    assert (counts.sum(axis=0) == 6000).all()
    assert (counts == 0).mean() == pytest.approx(np.exp(-1), abs=0.005)


@given(seed=st.integers(0, 9999), dated=st.booleans())
def test_neighbour_proxies_match_their_definitions(seed, dated):
    rng, n = np.random.default_rng(seed), 9
    host, auxiliary = rng.integers(n, size=14), rng.random(n) < 0.4
    outcome, contacts = rng.choice([0, 1, 1, np.nan], n), rng.random((n, 14)) < 0.25
    data = pals.ContactData.from_arrays(
        np.zeros((n, 1)), contacts, outcome, np.zeros((14, 1)), auxiliary=auxiliary, spreader_person=host
    )
    today, known = rng.integers(5, size=(2, n)).astype(float) if dated else (np.zeros(n), None)
    time = timeline(data, today if dated else None, known)
    met = [set(host[contacts[i]]) - {i} for i in range(n)]

    def share_infected(people, i):
        seen = [known[k] <= today[i] if dated else auxiliary[k] for k in people if outcome[k] == 1]
        return sum(seen) / max(len(people), 1)

    def others(b, i):
        on_record = [k for k in range(n) if today[k] <= today[i]]
        return ({k for k in on_record if b in met[k]} | (met[b] if b in on_record else set())) - {i}

    rates = [sum(share_infected(others(b, i), i) for b in met[i]) / max(len(met[i]), 1) for i in range(n)]
    assert neighbour_infection(data, time) == pytest.approx([share_infected(met[i], i) for i in range(n)])
    assert neighbour_infection_rate(data, time) == pytest.approx(rates)
