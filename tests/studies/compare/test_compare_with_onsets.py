"""With onsets, `compare` sets the exact fit and SVI beside NUTS."""

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._engines.sampling import nuts
from pals_pyro._engines.svi import weights

MODEL = pals.PALS("any", trend=False, spreader_scale=1, susceptibility_scale=1)


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(nuts, "ROUNDS", (100,))
    monkeypatch.setitem(nuts.fit.__kwdefaults__, "warmup", 60)
    monkeypatch.setitem(nuts.fit.__kwdefaults__, "chains", 2)
    monkeypatch.setitem(weights.fit.__kwdefaults__, "steps", 100)
    return pals.simulate(120, contacts=4, periods=15, seed=3).data


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
def test_the_tables_are_those_of_the_fits(data, tmp_path):
    result = pals.compare(data, model=MODEL, guides=["auto_normal"], seed=2)
    assert (
        list(result.table.index)
        == list(result.weights)
        == list(result.posteriors)
        == ["exact", "auto_normal", "nuts"]
    )
    exact, sampled = MODEL.fit(data, seed=2), MODEL.fit(data, "nuts", 2)
    pd.testing.assert_frame_equal(result.errors.xs("exact", level="engine"), exact.transmission())
    ours, truth = exact.summary(), sampled.summary()
    gap = (ours["estimate"] - truth["estimate"]).abs() / truth["sd"]
    assert result.table.loc["exact", "gap_max"] == pytest.approx(gap.max(), rel=0.01)
    drawn = sampled.to_arviz()["posterior"]["exposure"].values
    inside = ((drawn >= ours["lower"].iloc[0]) & (drawn <= ours["upper"].iloc[0])).mean()
    assert result.table.loc["exact", "inside_min"] <= inside
    np.testing.assert_allclose(
        result.table.loc["nuts", ["gap_max", "inside_mean"]].astype(float), [0, 0.9], atol=0.02
    )
    assert result.table.loc["auto_normal", "inside_min"] < 0.8 and "too narrow" in result.verdict
    assert "updates don't hold" in str(result) and "<table" in result._repr_html_()
    result.save(tmp_path / "out")
    assert {"table.csv", "errors.csv", "weights.csv", "comparison.png"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "household"}, "leave out weights and group"),
        ({"guides": ["mean_field"]}, "SVI over the latent states .* 'auto_normal'"),
        ({"guides": {"nuts": "auto_normal"}}, "Two engines"),
    ],
)
def test_what_does_not_apply_is_refused(data, options, message):
    with pytest.raises(pals.PalsError, match=message):
        pals.compare(data, model=MODEL, **options)
