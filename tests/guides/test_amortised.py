"""The amortised guide: one network for everyone, new people included."""

from dataclasses import replace

import numpy as np
import pyro
import pytest
from cases import small_case

import pals_pyro as pals
from pals_pyro.guides import Amortised

pytestmark = pytest.mark.slow

MODEL = pals.PALS(spreader_scale=0.5, susceptibility_scale=0.5, exposure_scale=1.0)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(pals.simulate(300, tested=0.1).data, "svi", guide=Amortised)


@pytest.fixture(scope="module")
def new():
    return pals.simulate(500, tested=0.1, seed=1).data


def test_new_people_get_nearly_cavis_answer_in_one_pass(fit, new):
    amortised, closed = fit.posterior(new), fit.posterior(new, method="cavi", expectation="exact")
    assert fit.converged and len(amortised.history) == 1
    assert 0 < closed.objective - amortised.objective < 0.01 * new.n_people
    assert (amortised.exposed - closed.exposed).abs().mean() < 0.01


def test_its_objective_is_the_elbo_of_the_factors_that_it_reports(fit, new):
    q, state = fit.posterior(new), MODEL.to_cavi(new, fit.weights)
    state = replace(
        state, phi=q.contact_spreader.to_numpy(), gamma=q.gamma.to_numpy(), pi=q.exposed.to_numpy()
    )
    assert q.objective == pytest.approx(pals.cavi.elbo(state), abs=1e-8)


@pytest.mark.parametrize("include_data", [True, False])
def test_a_saved_fit_keeps_its_network(fit, new, tmp_path, include_data):
    fit.save(tmp_path / "fit.pals", include_data=include_data)
    assert pals.load(tmp_path / "fit.pals").posterior(new).exposed.equals(fit.posterior(new).exposed)


@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
def test_further_training_starts_from_the_network_and_leaves_the_fit_alone(fit, new):
    before = fit.posterior(new)
    assert fit.posterior(new, steps=4).history["objective"].iloc[0] == pytest.approx(before.objective)
    assert fit.posterior(new).objective == before.objective


def test_the_order_of_contacts_and_of_people_does_not_matter(fit, new):
    order = np.random.default_rng(0).permutation(new.n_people)
    shuffled = pals.ContactData.from_arrays(
        new.features.iloc[order].reset_index(drop=True),
        new.contacts[order][:, order],
        new.outcome[order],
        observed_spreader=new.observed_spreader[order],
    )
    np.testing.assert_allclose(
        fit.posterior(shuffled).gamma, fit.posterior(new).gamma.iloc[order], atol=1e-10
    )


@pytest.mark.usefixtures("empty_store")
def test_its_parameters_do_not_grow_with_the_data():
    sizes = []
    for people in (8, 200):
        pyro.clear_param_store()
        Amortised()(MODEL.to_pyro(*small_case(0, people=people)))
        sizes.append({name: value.shape for name, value in pyro.get_param_store().items()})
    assert sizes[0] == sizes[1] != {}
