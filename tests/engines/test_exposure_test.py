"""The exposure test: its p-value against exact ones, and its size where nothing spreads."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import binom, chi2, hypergeom

import pals_pyro as pals
from benchmarks.exposure_test import PROBLEMS, null_p_value
from pals_pyro import _budgets as budgets
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.exact import score_test
from pals_pyro._likelihood import likelihood_of

MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


def p_value(data, model=MODEL):
    design = Standardiser.learn(data, model).design(data).for_training()
    return score_test.exposure_p_value(likelihood_of(design), prior_of(model, design.packing))


def one_contact_each(theirs, outcome, own=None):
    own = np.zeros((len(outcome), 0)) if own is None else own
    return pals.ContactData.from_arrays(own, sparse.eye_array(len(outcome)), outcome, theirs)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(("people", "flagged_cases"), [(1_000, 1), (1_000, 2), (1_000, 3), (20_000, 2)])
def test_with_one_rare_flag_it_is_fishers_mid_p(people, flagged_cases, mirrored):
    """For two cases among the ten flagged, a Gaussian score gives under 0.0001 where this is 0.008."""
    cases, position = people // 50, np.arange(people)
    outcome = (position < flagged_cases) | (position >= people - cases + flagged_cases)
    flagged = hypergeom(people, cases, 10)
    exact = flagged.sf(flagged_cases) + flagged.pmf(flagged_cases) / 2
    found = p_value(one_contact_each(1.0 * (position < 10)[:, None], outcome ^ mirrored))
    simulations = np.clip(250 / exact, 2_000, 20_000)
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact / simulations))


@pytest.mark.parametrize("seed", range(4))
def test_with_many_cases_it_is_the_chi_squared_test(seed):
    rng = np.random.default_rng(seed)
    x, outcome = rng.normal(size=(3_000, 4)), rng.random(3_000) < 0.4
    x[:, 0] += 0.06 * outcome
    exact = chi2.sf(3_000 * (np.corrcoef(outcome, x.T)[0, 1:] ** 2).sum(), 4)
    assert p_value(one_contact_each(x, outcome)) == pytest.approx(exact, abs=4 * np.sqrt(exact / 2_000))


def test_contacts_who_only_echo_a_persons_own_risk_factor_are_no_evidence():
    rng = np.random.default_rng(0)
    own = rng.normal(size=(2_000, 1))
    theirs, outcome = own + rng.normal(0, 0.5, own.shape), own[:, 0] + rng.logistic(size=2_000) > 1
    assert (
        p_value(one_contact_each(theirs, outcome))
        < 0.001
        < 0.05
        < p_value(one_contact_each(theirs, outcome, own))
    )


def test_fewer_cases_among_the_exposed_count_only_if_exposure_may_protect():
    rng = np.random.default_rng(0)
    contacts = sparse.random_array((1_000, 1_000), density=0.003, rng=rng)
    outcome = rng.random(1_000) < 0.5 / (1 + contacts.sign().sum(axis=1))
    data, model = (
        pals.ContactData.from_arrays(np.zeros((1_000, 0)), contacts, outcome),
        replace(MODEL, exposure="any"),
    )
    assert p_value(data, replace(model, positive_exposure=False)) < 0.001 and p_value(data, model) > 0.99
    assert p_value(data) == 1  # under `beta`, everyone's exposure is the same


def test_chunks_change_nothing_and_summed_columns_keep_a_strong_effect(monkeypatch):
    weak, strong = (pals.simulate(people, tested=0.1).data for people in (100, 2_000))
    whole = p_value(weak)
    monkeypatch.setattr(budgets, "CHUNK_CELLS", 200)
    assert 0.001 < whole == pytest.approx(p_value(weak), rel=0.01)
    monkeypatch.setattr(budgets, "SCORE_COLUMNS", 3)
    assert p_value(strong.hide(tests=np.ones(2_000, dtype=bool))) < 0.001


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PROBLEMS if "flags that" in name or "cases, log" in name])
def test_its_size_with_rare_outcomes_and_rare_or_skewed_features(name):
    features, risk, options = PROBLEMS[name]
    p_values = np.array([null_p_value(seed, features, risk, **options) for seed in range(600)])
    for level in (0.05, 0.001):
        low, high = binom.interval(0.99, len(p_values), level)
        assert low <= (p_values < level).sum() <= high
