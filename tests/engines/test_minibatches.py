"""Minibatch SVI: local factors are optimal before the weights move, so the weights go where they would on everyone."""

import re
import runpy
from pathlib import Path

import numpy as np
import pyro
import pytest
import torch
from cases import central_differences, small_case, training_parts

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._engines.cavi import e_step
from pals_pyro._engines.svi import local
from pals_pyro._engines.svi.choose import choose_guide
from pals_pyro._engines.svi.optimisers import Adam, Leaf, differentiate
from pals_pyro._likelihood import likelihood_of
from pals_pyro.guides import _GUIDES, Enumerated
from pals_pyro.model._build import build_inputs

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


class Own(Enumerated):
    """A subclass takes no short cut, so plain gradients settle its factors."""


@pytest.mark.usefixtures("empty_store")
@pytest.mark.parametrize(
    ("guide", "error"),
    [("mean_field", 0.02), ("enumerated", 0.02), ("natural", 0.02), ("structured", 1e-8), (Own, 0.1)],
)
def test_one_epochs_gradient_is_that_of_the_elbo_at_its_optimal_factors(guide, error):
    """The guide starts at other weights, so factors left as they were would be far from optimal."""
    design, vector, _ = training_parts(MODEL, *small_case(0, people=24, unknown=0))
    inputs = build_inputs(design, vector / 2)
    objective = local.objective_for(choose_guide(guide, inputs), inputs, 8, None, joint=True)
    if guide == "structured":  # with these, its family holds the exact posterior
        store = pyro.get_param_store()
        store["tilt"], store["extra"] = (1 - torch.eye(2, dtype=torch.float64) for _ in range(2))
        expected = likelihood_of(design).evidence(vector)[1]
    else:
        expected = central_differences(
            lambda at: e_step.infer(likelihood_of(design), at, progress=False, expectation="exact").objective,
            vector,
        )
    leaf = torch.tensor(vector, requires_grad=True)
    batches = [objective.loss(design.packing.split(leaf)._asdict()) for _ in range(3)]
    gradient = -torch.autograd.grad(sum(batches) / 3, leaf)[0].numpy()
    assert np.linalg.norm(gradient - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize("guide", ["mean_field", "enumerated", "natural"])
def test_at_fixed_weights_chunks_add_up_to_cavi(guide, monkeypatch):
    monkeypatch.setattr(budgets, "BATCH_CELLS", 250)
    case = small_case(1, people=20)
    svi, cavi = (
        MODEL.infer(*case, "svi", guide=guide, batch_size=8),
        MODEL.infer(*case, "cavi", expectation="exact"),
    )
    assert svi.converged and svi.objective == pytest.approx(cavi.objective, abs=1e-8)
    np.testing.assert_allclose(svi.contact_spreader, cavi.contact_spreader, atol=1e-6)
    np.testing.assert_allclose(svi.gamma, cavi.gamma, atol=1e-5)


@pytest.mark.parametrize(("guide", "twin"), [("structured", "exact"), ("amortised", "cavi"), (Own, "cavi")])
def test_at_fixed_weights_the_other_guides_land_near_their_twins(guide, twin, monkeypatch):
    monkeypatch.setattr(budgets, "BATCH_CELLS", 250)
    case = small_case(1, people=40)
    svi = MODEL.infer(*case, "svi", guide=guide, batch_size=16, steps=200)
    closed = MODEL.infer(*case, twin, **({"expectation": "exact"} if twin == "cavi" else {}))
    assert 0 < closed.objective - svi.objective < 0.01 * 40
    assert (svi.exposed - closed.exposed).abs().mean() < 0.01


@pytest.mark.long
def test_on_twenty_thousand_people_the_weights_do_not_collapse():
    outbreak = pals.simulate(20_000, contacts=12)
    fit, em = MODEL.fit(outbreak.data, "svi", batch_size=256), MODEL.fit(outbreak.data, "cavi")
    ours, theirs = (
        MODEL.infer(outbreak.data, each.weights, "cavi", tolerance=1e-4).objective for each in (fit, em)
    )
    assert fit.converged and ours > theirs - 0.005 * 20_000 and fit.weights.exposure > 3
    assert (
        fit.weights.spreader["cough"] > 3 and fit.weights.spreader[["vaccinated", "smoker"]].abs().max() < 0.5
    )


def documented():
    """Each guide over the states in the docs' table, and whether it is said to take minibatches."""
    rows = re.findall(
        r'^\| `"(\w+)"` \|.*\| (yes|no) \|', (ROOT / "docs" / "choosing.md").read_text("utf-8"), re.M
    )
    return dict(rows)


@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
@pytest.mark.parametrize("guide", _GUIDES)
def test_each_guide_takes_minibatches_or_refuses_them_as_the_docs_say(guide):
    data = small_case(2, people=20)[0]
    if documented()[guide] == "no":
        with pytest.raises(pals.PalsError, match="Leave batch_size out"):
            MODEL.fit(data, "svi", guide=guide, batch_size=8)
    else:
        fit = MODEL.fit(data, "svi", guide=guide, batch_size=8, steps=4)
        assert not fit.converged and fit.posterior(data, steps=4).exposed.between(0, 1).all()


@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
def test_a_plain_program_takes_minibatches():
    guide, data = (
        runpy.run_path(str(ROOT / "guides" / "template.py"))["my_guide"],
        small_case(2, people=20)[0],
    )
    fit = MODEL.fit(data, "svi", guide=guide, batch_size=8, steps=4)
    assert (
        fit.weights.spreader.any()
        and fit.posterior(data, steps=4).objective < fit.posterior(data, method="exact").objective
    )


def test_adam_is_pytorchs_and_can_move_along_the_gradient():
    ours, theirs, along = (
        torch.tensor([1.0, -2.0], dtype=torch.float64, requires_grad=True) for _ in range(3)
    )
    leaves = [Leaf(ours, 0.2), Leaf(along, 0.2, as_one=True)]
    adam, reference = Adam(leaves), torch.optim.Adam([theirs], 0.1, (0.8, 0.95))
    for _ in range(5):
        differentiate(ours.pow(4).sum() + 3 * along[0] + 4 * along[1], leaves)
        adam.step(0.5, early=True)
        reference.zero_grad()
        theirs.pow(4).sum().backward()
        reference.step()
    torch.testing.assert_close(ours, theirs)
    assert along.tolist() == pytest.approx([1 - 0.5 * 0.6, -2 - 0.5 * 0.8])
