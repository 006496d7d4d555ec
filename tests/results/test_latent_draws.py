"""Joint draws of the latent states, against a table of every state written out from the model's definition."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.special import expit

import pals_pyro as pals
from pals_pyro._design.standardise import standardise
from pals_pyro._results import arviz_latent

COPIES = 20_000
LOGITS, TIMES = np.array([-1.5, 0.3, -0.4, 1.0]), np.array([1.0, 0.5, 3.0, 1.0])
A, B, TRANSMISSION, LEAK = 0.5, 2.0, 0.4, 0.05
EXPOSURE = {
    "beta": lambda z: (A + z.sum()) / (A + B + len(z)),
    "any": lambda z: 1 - (1 - LEAK) * (1 - TRANSMISSION) ** (z @ TIMES),
    "majority": lambda z: float(2 * z.sum() >= len(z)),
}


def model_for(rule):
    return pals.PALS(rule, pseudo_counts=(A, B) if rule == "beta" else (1, 1))


def draw_copies(rule, outcome, logits=LOGITS, w0=-2.0, w_e=3.0):
    """People are independent, so one draw for many copies of a person is many draws for one."""
    contacts = np.ones((COPIES, len(logits)))
    data = pals.ContactData.from_arrays(
        np.empty((COPIES, 0)),
        contacts,
        np.full(COPIES, outcome),
        logits[:, None],
        contact_time=contacts * TIMES,
    )
    parameters = {"transmission": TRANSMISSION, "leak": LEAK} if rule == "any" else None
    design, vector = standardise(model_for(rule), data, pals.Weights(0, [1], w0, [], w_e, parameters))
    states = arviz_latent.draw_states(design, vector, np.random.default_rng(0))
    return states["z"].reshape(COPIES, -1), states["theta"], states["eta"]


def assert_joint(rule, outcome, z, eta, logits=LOGITS, w0=-2.0, w_e=3.0):
    table = []
    for *states, exposed in product((0, 1), repeat=len(logits) + 1):
        r, risk = EXPOSURE[rule](np.array(states)), expit(w0 + w_e * exposed)
        likelihood = 1.0 if np.isnan(outcome) else risk if outcome else 1 - risk
        prior = np.where(states, expit(logits), expit(-logits)).prod()
        table.append(prior * (r if exposed else 1 - r) * likelihood)
    cell = (np.column_stack([z, eta]) @ 2 ** np.arange(len(logits), -1, -1)).astype(int)
    counts = np.bincount(cell, minlength=len(table))
    lower, upper = stats.binom.interval(1 - 1e-6, COPIES, np.array(table) / sum(table))
    assert ((lower <= counts) & (counts <= upper)).all()


@pytest.mark.parametrize("tries", [(1, 8, 64), (3,), ()], ids=["default", "mixed", "in turn"])
@pytest.mark.parametrize("outcome", [0.0, 1.0, np.nan])
@pytest.mark.parametrize("rule", EXPOSURE)
def test_joint_distribution(rule, outcome, tries, monkeypatch):
    monkeypatch.setattr(arviz_latent, "_TRIES", tries)
    z, _, eta = draw_copies(rule, outcome)
    assert_joint(rule, outcome, z, eta)


def test_a_case_that_only_a_very_unlikely_exposure_explains():
    extreme = {"logits": LOGITS - 9, "w0": -30.0, "w_e": 30.0}
    z, _, eta = draw_copies("majority", 1.0, **extreme)
    assert_joint("majority", 1.0, z, eta, **extreme)
    assert eta.mean() > 0.99


def test_theta_has_the_mean_and_spread_that_integration_gives():
    _, theta, _ = draw_copies("beta", 1.0)
    moments = np.zeros(3)
    for states in product((0, 1), repeat=len(LOGITS)):
        prior = stats.beta(A + sum(states), B + len(states) - sum(states))
        chance = np.where(states, expit(LOGITS), expit(-LOGITS)).prod()
        raw = np.array([prior.moment(k) for k in range(4)])
        moments += chance * (expit(-2) * raw[:3] + (expit(1) - expit(-2)) * raw[1:])
    for power in (1, 2):
        values = theta**power
        assert values.mean() == pytest.approx(moments[power] / moments[0], abs=4.5 * stats.sem(values))


@pytest.mark.filterwarnings("ignore:The feature .* gives away")
@given(st.sampled_from(list(EXPOSURE)), st.integers(0, 10_000), st.floats(0, 8))
def test_marginals_match_the_closed_form_on_random_networks(rule, seed, w_e):
    rng, people, copies = np.random.default_rng(seed), 6, 2_000
    contacts = sparse.csr_array(rng.random((people, 9)) < rng.random((people, 1)))
    data = pals.ContactData.from_arrays(
        np.tile(rng.normal(size=(people, 1)), (copies, 1)),
        sparse.vstack([contacts] * copies),
        np.tile(rng.choice([0, 1, np.nan], people), copies),
        rng.normal(size=(9, 1)),
        rng.choice([0, 1, np.nan, np.nan, np.nan], 9),
    )
    model, weights = model_for(rule), pals.Weights(-1, [1.5], -w_e / 2, [1], w_e)
    states, exact = (
        arviz_latent.draw_states(*standardise(model, data, weights), rng),
        model.infer(data, weights),
    )
    for name, expected in (("z", exact.contact_spreader), ("eta", exact.exposed)):
        counts = states[name].reshape(copies, -1).sum(axis=0)
        lower, upper = stats.binom.interval(1 - 1e-7, copies, expected.to_numpy()[: len(counts)].clip(0, 1))
        assert ((lower <= counts) & (counts <= upper)).all()
