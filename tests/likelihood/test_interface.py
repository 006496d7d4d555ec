"""What every layout promises whose states can be summed out. Those with paths are in test_carriage.py."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from cases import central_differences
from outbreaks import tiny
from scipy.special import log_expit
from shared_states import on_graph

from pals_pyro._design.design import TimedDesign
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import _LAYOUTS, likelihood_of
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.shared_one_period import SharedOnePeriod

SUMMED = {key: layout.__name__ for key, layout in _LAYOUTS.items() if issubclass(layout, Likelihood)}


@pytest.fixture(params=SUMMED, ids=SUMMED.values())
def parts(request):
    kind, shared = request.param
    case = (
        tiny(3, "everything")
        if kind is TimedDesign
        else on_graph(nx.gnm_random_graph(8, 12, seed=0), "any", 0, views=1)
    )
    model = replace(case.model, states="per_person" if shared else "per_contact")
    design, vector = standardise(model, case.data, case.weights)
    likelihood = likelihood_of(design.for_training())
    assert type(likelihood) is _LAYOUTS[request.param]
    return likelihood, vector, prior_of(model, design.packing)


def test_the_evidence_has_its_gradient_and_is_that_of_the_states(parts):
    likelihood, vector, _ = parts
    value, gradient = likelihood.evidence(vector)
    np.testing.assert_allclose(
        gradient, central_differences(lambda x: likelihood.evidence(x)[0], vector), atol=1e-6
    )
    states = likelihood.infer(vector)
    assert states.objective == pytest.approx(value, abs=1e-8)
    assert (
        states.phi.shape == likelihood.design.pairs.row.shape
        and states.pi.shape == likelihood.design.outcome.shape
    )


def test_simulated_outcomes_have_the_predicted_means(parts):
    likelihood, vector, _ = parts
    rng, rows = np.random.default_rng(0), likelihood.design.rows
    expected = np.bincount(rows.person, likelihood.risks(vector))
    drawn = np.array([likelihood.simulate(vector, rng) for _ in range(400)])
    assert (np.abs(drawn.mean(axis=0) - expected) < 4 * np.sqrt(expected / 400)).all()


def test_log_likelihoods_are_those_of_the_risks(parts):
    likelihood, vector, _ = parts
    rows, risk = likelihood.design.rows, likelihood.risks(vector)
    expected = np.bincount(rows.person, np.log(np.where(rows.outcome == 1, risk, 1 - risk)))
    if type(likelihood) is SharedOnePeriod:  # it reads the others' outcomes, which here can't matter
        vector, expected = without_exposure(likelihood, vector, 1.0)
    np.testing.assert_allclose(likelihood.log_likelihoods(vector), expected, atol=1e-8)


def test_log_likelihoods_keep_their_digits_where_a_risk_rounds_to_one(parts):
    likelihood, vector, _ = parts
    vector, expected = without_exposure(likelihood, vector, 60.0)
    np.testing.assert_allclose(likelihood.log_likelihoods(vector), expected, atol=1e-8)


def without_exposure(likelihood, vector, w0):
    """Weights under which every row has the log odds `w0`, and each person's log likelihood under them."""
    vector, rows = np.zeros_like(vector), likelihood.design.rows
    vector[likelihood.design.packing.at.w0] = w0
    return vector, np.bincount(rows.person, log_expit((2 * rows.outcome - 1) * w0))


def test_the_precision_is_positive_and_the_starts_are_whole(parts):
    likelihood, vector, prior = parts
    assert np.linalg.eigvalsh(likelihood.precision(prior, vector)).min() > 0
    dense = likelihood.information(vector, dense=True)
    np.testing.assert_allclose(likelihood.information(vector, dense=False), dense.diagonal())
    starts = np.array(likelihood.starts(prior))
    assert starts.shape[1] == len(vector) and starts[-1, 0] == starts[:, 0].max()
