"""A fit prints as a short table."""

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals

MODEL = pals.PALS("any", spreader_scale=1.0, susceptibility_scale=1.0)


def test_the_table_holds_the_weights():
    fit = MODEL.fit(pals.simulate(300).data)
    heading, columns, *rows, others, _ = repr(fit).splitlines()
    assert heading == "Fit(method='exact', exposure='any', converged)" and columns.split() == [
        "spreader",
        "susceptibility",
    ]
    weights = fit.weights
    expected = [
        (weights.spreader_intercept, weights.susceptibility_intercept),
        *zip(weights.spreader, weights.susceptibility, strict=True),
    ]
    np.testing.assert_allclose(
        [[float(cell) for cell in row.split()[1:]] for row in rows], expected, rtol=5e-3
    )
    assert others.startswith(
        f"exposure {weights.exposure:.3g}, transmission {weights.rule['transmission']:.3g}"
    )


def test_many_features_are_cut_to_the_strongest_whatever_their_units():
    rng = np.random.default_rng(0)
    features = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x").rename(columns={"x39": "<b>"})
    outcome = features["<b>"] + rng.normal(size=300) > 0
    data = pals.ContactData.from_arrays(
        features * np.r_[np.ones(39), 1e4], np.eye(300, k=1), outcome, np.empty((300, 0))
    )
    with pytest.warns(pals.ConvergenceWarning):
        fit = MODEL.fit(data, max_steps=1)
    text, html = repr(fit), fit._repr_html_()
    assert len(text.splitlines()) == 16 and "\n<b>" in text and "10 strongest of 40" in text
    assert "NOT converged" in text and "Raise max_steps" in html and "<th>&lt;b&gt;</th>" in html
