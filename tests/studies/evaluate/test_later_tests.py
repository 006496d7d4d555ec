"""`evaluate` with dated tests: each later result is predicted from the earlier ones, and from nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from carriers import MODEL, SPECIFICITY, ward

import pals_pyro as pals
from benchmarks.wards import wards
from pals_pyro import _budgets as budgets
from pals_pyro._design.standardise import learn_scale
from pals_pyro._engines.paths import gibbs
from pals_pyro._studies.evaluate import later_tests
from pals_pyro._studies.evaluate.histories import histories

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
TABLES = wards(3, 2, days=24, per_carrier=0.03).tables


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(budgets, "GIBBS_DRAWS", (8, 1, 8))
    monkeypatch.setitem(gibbs.fit.__kwdefaults__, "warmup", 10)
    monkeypatch.setattr(later_tests, "_SWEEPS", 8)


def evaluated(tests):
    return pals.evaluate(pals.ContactData.from_tables(**TABLES | {"tests": tests}), split=16, resamples=20)


def test_pals_predicts_each_result_from_those_before_it(monkeypatch):
    monkeypatch.setattr(later_tests, "_SWEEPS", 600)
    study = ward()
    found = later_tests.LaterTests(study.data, MODEL, 3)._by_pals(study.fit)
    for risk, (i, t, _, kind) in zip(found, study.tests.itertuples(index=False), strict=True):
        if t >= 3:
            earlier = replace(study, tests=study.tests.query("time < @t"))
            vars(earlier)["z"] = study.z
            rates = [1 - SPECIFICITY[kind], study.weights.path[f"sensitivity: {kind}"]]
            assert risk == pytest.approx(np.interp(earlier.mean(study.z[i, t]), [0, 1], rates), abs=0.02)


@pytest.mark.slow
def test_no_model_sees_a_result_before_it_has_predicted_it():
    tests = TABLES["tests"]
    result, changed = (
        evaluated(tests),
        evaluated(tests.assign(result=tests["result"] ^ (tests["time"] >= 20))),
    )
    period, same = (
        result.predictions.index.get_level_values("period"),
        result.predictions == changed.predictions,
    )
    assert same[period <= 20].all(axis=None) and not same[period > 20].iloc[:, -2:].all().any()
    assert len(period) == (tests["time"] >= 16).sum() and "Paired differences from Last result" in repr(
        result
    )

    last = tests.groupby("id")["result"].shift().fillna(-1)
    early = tests[tests["time"] < 16]["result"]
    rates = (early.groupby(last).sum() + early.mean()) / (early.groupby(last).count() + 1)
    expected = tests.assign(rate=last.map(rates)).query("time >= 16").sort_values(["id", "time"])
    np.testing.assert_allclose(result.predictions[later_tests.LAST_RESULT], expected["rate"])
    loss = -np.log(np.where(expected["result"], expected["rate"], 1 - expected["rate"])).mean()
    assert result.table.at[later_tests.LAST_RESULT, "log_loss"] == pytest.approx(loss)


def test_the_regression_sees_contacts_who_had_tested_positive():
    study = ward()
    last, _, exposure = histories(learn_scale(MODEL, study.data).design(study.data))
    by_cell = dict(zip(study.z, np.sinh(exposure[:, 0]), strict=True))
    # a tested positive on day 2 and left after day 3. b did on day 5.
    assert by_cell["c", 6] == pytest.approx(
        (np.exp(-4 / 3) + np.exp(-1) + np.exp(-1 / 3)) / learn_scale(MODEL, study.data).contacts
    )
    assert by_cell["c", 2] == by_cell["a", 4] == 0
    assert [each for each, (i, _) in zip(last, study.z, strict=True) if i == "a"] == [-1, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"), [({"folds": 3}, "Use split"), ({"split": 0}, "choose another --split")]
)
def test_a_split_that_cannot_work_is_refused(options, message):
    with pytest.raises(pals.PalsError, match=message):
        pals.evaluate(pals.ContactData.from_tables(**TABLES), **options)
