"""A guide whose ELBO would be wrong is refused by name, and a sound one is not disturbed."""

import itertools
import warnings

import pandas as pd
import pyro
import pytest
import torch
from cases import small_case
from pyro.distributions import Bernoulli, Beta, Normal
from pyro.infer import SVI, Trace_ELBO, TraceEnum_ELBO
from pyro.infer.autoguide import AutoNormal

import pals_pyro as pals
from pals_pyro.guides import Enumerated, MeanField, MeanFieldELBO, Natural, PersonELBO, Structured
from pals_pyro.guides._checks import ChecksGuide
from pals_pyro.model import model

pytestmark = pytest.mark.usefixtures("empty_store")
MODEL, CASE = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0), small_case(0)
MEAN_FIELD_ELBOS = [MeanFieldELBO, Natural().elbo]


def guide_with(shift=lambda z, eta, weight: weight, last=None, theta=pyro.sample):
    """A guide whose theta is moved by `shift`, with a learnt weight that starts at 0, and which ends on `last`."""

    def guide(inputs):
        logit = pyro.param("logit", lambda: torch.randn_like(inputs.degree))
        weight = pyro.param("weight", lambda: inputs.degree.new_zeros(2))
        with inputs.contacts():
            z = inputs.sum_by_person(pyro.sample("z", Bernoulli(logits=inputs.contact_logit)))
        with inputs.people():
            eta = pyro.sample("eta", Bernoulli(logits=logit))
            theta("theta", Beta((shift(z, eta, weight[0]) + weight[1]).exp(), 2.0))
            if last is not None:
                last(inputs)

    return guide


def observe_y(inputs):
    inputs.observe_outcomes(Bernoulli(logits=inputs.susceptibility_logit))


def auxiliary(inputs):
    pyro.sample("noise", Normal(inputs.degree, 30.0), infer={"is_auxiliary": True})


def train(guide, elbo, steps=1):
    svi, inputs = SVI(model, guide, pyro.optim.Adam({"lr": 0.05}), elbo), MODEL.to_pyro(*CASE)
    return [svi.step(inputs) for _ in range(steps)]


MISTAKES = {
    r"observes the sites \['y'\]": guide_with(last=observe_y),
    r"observes the sites \['theta'\]": guide_with(theta=lambda name, fn: pyro.deterministic(name, fn.mean)),
    r"observes the sites \['eta'\]": pyro.condition(guide_with(), {"eta": torch.ones(8).double()}),
    r"lacks the sites \['theta'\]. Sample theta, eta": guide_with(theta=lambda name, fn: None),
    r"samples the sites \['x'\]": guide_with(last=lambda inputs: pyro.sample("x", Normal(inputs.degree, 1))),
    r"factors \['bonus'\]": guide_with(
        last=lambda inputs: pyro.factor("bonus", -inputs.degree, has_rsample=True)
    ),
}
ROUTES = {
    "fit": lambda guide: MODEL.fit(CASE[0], "svi", guide=guide),
    "infer": lambda guide: MODEL.infer(*CASE, "svi", guide=guide),
    "PersonELBO": lambda guide: train(guide, PersonELBO()),
    "MeanFieldELBO": lambda guide: train(guide, MeanFieldELBO()),
    "exact": lambda guide: train(guide, Natural().elbo()),
    "enumerated": lambda guide: train(guide, Structured().elbo()),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("message", MISTAKES)
def test_a_mismatch_is_refused_by_name(message, route):
    with pytest.raises(pals.PalsError, match=message):
        ROUTES[route](MISTAKES[message])


@pytest.mark.parametrize("base", [MeanField, Natural, Enumerated])
def test_a_subclass_is_checked_by_compare(base):
    class Observing(base):
        def __call__(self, inputs):
            super().__call__(inputs)
            pyro.sample("y", Bernoulli(0.5), obs=torch.ones(()))

    with pytest.raises(pals.PalsError, match=r"observes the sites \['y'\]"):
        pals.compare(*CASE, model=MODEL, guides=[Observing], learn=False)


def test_a_guide_over_the_weights_is_checked():
    class Partial(AutoNormal):
        def __init__(self, model, **options):
            super().__init__(pyro.poutine.block(model, hide=["w0"]), **options)

    with pytest.raises(pals.PalsError, match=r"lacks the sites \['w0'\]. Sample each latent site"):
        MODEL.fit(CASE[0], "svi", guide=Partial)


def test_a_guide_over_the_count_is_sent_to_its_model():
    with pytest.raises(pals.PalsError, match=r"lacks the sites \['z'\].*count_model"):
        train(Enumerated(), PersonELBO())


@pytest.mark.parametrize("elbo", MEAN_FIELD_ELBOS)
@pytest.mark.parametrize(
    ("shift", "steps"),
    [
        (lambda z, eta, weight: z / 4, 1),
        (lambda z, eta, weight: torch.tensor([0.0, 1.0])[eta.long()], 1),
        (lambda z, eta, weight: weight * eta.mean(), 1),
        (lambda z, eta, weight: torch.where(eta == 1, weight, 0.0), 2),  # independent until the weight moves
    ],
)
def test_a_mean_field_elbo_refuses_dependent_sites(elbo, shift, steps):
    assert len(train(guide_with(shift), PersonELBO(), 2)) == 2
    pyro.clear_param_store()
    with pytest.raises(pals.PalsError, match=r"sites \['theta'\] depend on.*PersonELBO"):
        train(guide_with(shift), elbo(), steps)


def test_a_mean_field_elbo_refuses_a_site_that_it_would_ignore():
    with pytest.raises(pals.PalsError, match=r"'noise'.*PersonELBO"):
        train(guide_with(last=auxiliary), MeanFieldELBO())


@pytest.mark.parametrize("elbo", [*MEAN_FIELD_ELBOS, PersonELBO])
@pytest.mark.parametrize(
    "guide",
    [
        guide_with(lambda z, eta, weight: weight * torch.ones_like(eta)),
        guide_with(lambda z, eta, weight: weight + torch.rand(()) / 10),
        guide_with(last=lambda inputs: pyro.deterministic("degree", inputs.degree, event_dim=0)),
    ],
)
def test_the_checks_change_no_step_of_a_sound_guide(elbo, guide, monkeypatch):
    checked = train(guide, elbo(), 5)
    pyro.clear_param_store()
    pyro.set_rng_seed(0)
    monkeypatch.setattr(ChecksGuide, "_check", lambda *_: None)
    assert train(guide, elbo(), 5) == checked


def test_a_guide_that_changes_by_itself_passes_and_is_seldom_run_again():
    calls = itertools.count(1)
    train(guide_with(lambda z, eta, weight: weight + 1 / next(calls)), MeanFieldELBO(), 100)
    assert 100 < next(calls) < 150


@pytest.mark.parametrize("elbo", [Trace_ELBO, lambda: TraceEnum_ELBO(max_plate_nesting=1)])
@pytest.mark.parametrize(("mistake", "site"), [(0, "y"), (3, "theta"), (4, "x")])
def test_pyros_own_estimators_warn_as_the_docs_say(elbo, mistake, site):
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=f"'{site}'"):
        warnings.filterwarnings("error", "Found .*vars in")
        train(list(MISTAKES.values())[mistake], elbo())


class Inflated(Enumerated):
    steps = 4

    def __call__(self, inputs):
        super().__call__(inputs)
        pyro.factor("bonus", torch.tensor(-8.0), has_rsample=True)


def test_infer_and_fit_call_an_elbo_above_the_evidence_an_error():
    with pytest.warns(pals.ConvergenceWarning, match="ERROR: the ELBO of the guide is") as caught:
        excess = MODEL.infer(*CASE, "svi", guide=Inflated).objective - MODEL.infer(*CASE).objective
    assert f"{excess:.3g} nats above" in str(caught[-1].message)
    with pytest.warns(pals.ConvergenceWarning, match="ERROR: the ELBO of the guide is"):
        assert not MODEL.fit(CASE[0], "svi", guide=Inflated, steps=4).converged


@pytest.mark.parametrize("base", [Structured, Natural, MeanField])
def test_a_sound_guide_gets_no_such_error_even_where_its_bound_is_tight(base):
    own = type("Own", (base,), {})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gap = MODEL.infer(*CASE).objective - MODEL.infer(*CASE, "svi", guide=own).objective
        MODEL.fit(CASE[0], "svi", guide=own, steps=10)
    assert not any("ERROR" in str(each.message) for each in caught) and (gap < 0.01) == (base is Structured)


def test_compare_calls_an_elbo_above_the_evidence_an_error(tmp_path):
    result = pals.compare(*CASE, model=MODEL, guides={"mean_field": Inflated, "n": "natural"}, learn=False)
    excess = result.table["elbo"]["mean_field"] - MODEL.infer(*CASE).objective
    assert result.verdict.startswith(f"ERROR: the ELBO of mean_field is {excess:.3g} nats above")
    result.save(tmp_path)
    for name, row in (("table", "mean_field"), ("errors", "optimisation noise")):
        problems = pd.read_csv(tmp_path / f"{name}.csv", index_col=0)["problem"].dropna()
        assert problems.to_dict() == {row: "ERROR: ELBO above the evidence"}
    assert (
        (tmp_path / "comparison.txt").read_text().count("ERROR") == result._repr_html_().count("ERROR") == 2
    )
    plot = result.plot("elbo")
    assert "ERROR" in plot.get_title("left") and plot.get_ylim()[1] > result.table["elbo"].max()

    for errors, is_wrong in ((2.9, False), (3.1, True)):
        result.posteriors["mean_field"].objective_error = excess / errors
        marginals = type(result._compared)(
            result._compared.runs, result._compared.prior, result._compared.design
        )
        assert ("problem" in marginals.table) == is_wrong
