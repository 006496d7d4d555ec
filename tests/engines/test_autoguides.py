"""Every autoguide class of Pyro's either fits the weights or is refused with a way out."""

import inspect

import numpy as np
import pyro
import pytest
from cases import small_case
from pyro.infer import autoguide

import pals_pyro as pals

MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)
CLASSES = {
    name: each for name, each in vars(autoguide).items() if inspect.isclass(each) and name.startswith("Auto")
}
REFUSED = "Callable Continuous Delta DiscreteParallel Guide GuideList LaplaceApproximation Messenger NormalizingFlow"


@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
@pytest.mark.parametrize("name", CLASSES)
def test_it_runs_or_is_refused(name):
    data = small_case(0, people=20)[0]
    if name.removeprefix("Auto") in REFUSED.split():
        with pytest.raises(pals.PalsError, match=f"{name} .* Use "):
            MODEL.fit(data, "svi", guide=CLASSES[name])
    else:
        summary = MODEL.fit(data, "svi", guide=CLASSES[name], steps=4, draws=100).summary()
        assert np.isfinite(summary).all().all() and (summary["sd"] > 0).all()


@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
@pytest.mark.parametrize("guide", ["auto", "auto_normal"])
def test_pyros_setting_for_local_parameters_changes_nothing(guide):
    data = small_case(0, people=20)[0]
    with pyro.settings.context(module_local_params=True):
        local = MODEL.fit(data, "svi", guide=guide, steps=4)
        assert pyro.settings.get("module_local_params")
    assert local.weights.exposure == MODEL.fit(data, "svi", guide=guide, steps=4).weights.exposure


def test_an_instance_is_refused():
    with pytest.raises(pals.PalsError, match="guide=AutoNormal, and not an instance"):
        MODEL.fit(small_case(0)[0], "svi", guide=autoguide.AutoNormal(pals.model.collapsed_model))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["AutoIAFNormal", "AutoGaussian", "AutoStructured"])
def test_it_lands_near_the_mode(name):
    data = pals.simulate(400, contacts=3, tested=0.3, weights=pals.Weights(0, [2], -2, [0.5], 3)).data
    ours, mode = MODEL.fit(data, "svi", guide=CLASSES[name], steps=400).summary(), MODEL.fit(data).summary()
    assert ((ours["estimate"] - mode["estimate"]).abs() < mode["sd"]).all()
    assert (ours["sd"] / mode["sd"]).between(0.3, 2).all()
