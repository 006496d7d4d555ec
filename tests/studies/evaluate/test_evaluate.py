from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score

import pals_pyro as pals
from pals_pyro._studies.evaluate import splits
from pals_pyro._studies.evaluate.contenders import _proxies, predict_all
from pals_pyro._studies.evaluate.splits import split_by_date, split_in_folds, timeline

QUICK = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)
HOMES = np.repeat(np.arange(100), 4)
DAYS = HOMES + 19_000.0  # from 2022-01-08


@pytest.fixture(scope="module")
def data():
    """Households of four. Only the first member, an auxiliary person, can be a spreader, and is tested."""
    rng = np.random.default_rng(0)
    first, spreads = np.arange(400) % 4 == 0, (rng.random(100) < 0.5)[HOMES]
    age = rng.normal(size=400)
    people = pd.DataFrame(
        {
            "id": [f"p{k}" for k in range(400)],
            "home": HOMES,
            "seen": DAYS.astype("datetime64[D]").astype(str),
            "first": first,
            "age": age,
            "test": np.where(first, spreads, np.where(rng.random(400) < 0.3, 0, np.nan)),
            "ill": np.where(first, spreads, rng.random(400) < expit(-2 + age + 3 * spreads)),
        }
    )
    pairs = people.merge(people, on="home").query("id_x < id_y")
    contacts = pd.DataFrame({"source": pairs["id_x"], "target": pairs["id_y"]})
    options = {"features": ["age", "home"], "auxiliary": "first", "observed_spreader": "test"}
    return pals.ContactData.from_tables(people, contacts, outcome="ill", **options)


@pytest.fixture(scope="module")
def result(data):
    models = [QUICK, replace(QUICK, exposure="any")]
    return pals.evaluate(data, model=models, group="home", folds=2, resamples=300)


def flip(values, mask):
    return np.where(mask, 1 - values, values)


def test_the_table_scores_the_predictions(data, result):
    assert list(result.predictions.index) == list(data.ids[data.modelled])
    assert len(result.table) == 15
    outcome, folds = data.outcome[data.modelled], [result.fold == k for k in (1, 2)]
    assert (result.fold.groupby(HOMES[data.modelled]).nunique() == 1).all()
    pairs = [outcome[fold].sum() * (1 - outcome[fold]).sum() for fold in folds]
    for row, risk in result.predictions.items():
        assert result.table["log_loss"][row] == pytest.approx(log_loss(outcome, risk))
        if row[0] != "Exposure only":
            aucs = [roc_auc_score(outcome[fold], risk[fold]) for fold in folds]
            assert result.table["auc"][row] == pytest.approx(np.average(aucs, weights=pairs))
    assert "Used to split, so not as features: 'home'." in result.notes


def test_only_models_that_see_the_spreader_beat_no_network(result):
    gaps = result.differences()
    assert gaps["auc_low"]["PALS", "PartObs, any"] > 0.05
    assert gaps["auc_low"]["Exposure + susceptibility", "NbrInf"] > 0.05
    assert gaps["auc_low"]["Exposure + susceptibility", "All inputs"] > 0.05
    assert gaps["auc_high"]["PALS", "NoObs, any"] < 0.05
    assert gaps["auc_high"]["Exposure + susceptibility", "All but tests"] < 0.05
    # Pairing cancels the noise that two similar models share.
    row, similar = ("PALS", "NoObs, beta"), ("PALS", "NoObs, any")
    paired, alone = result.differences(row).loc[similar], result.table.loc[similar]
    assert paired["auc_high"] - paired["auc_low"] < (alone["auc_high"] - alone["auc_low"]) / 2
    assert not result.differences(row).loc[row].any()


def test_display_and_files(result, tmp_path):
    best = f"{result.table['auc']['PALS', 'PartObs, any']:.3f}"
    assert best in str(result) and best in result._repr_html_()
    assert "simulated" not in str(result).lower()
    saved = pd.read_csv(result.save(tmp_path) / "table.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(saved, result.table)
    assert pd.read_csv(tmp_path / "folds.csv", index_col=0)["fold"].to_dict() == result.fold.to_dict()


@patch.object(splits, "_TUNING_FOLDS", 2)  # quicker; the choice of penalty is not under test
def predictions(data, split, time):
    rows = predict_all({"": data}, {"": QUICK.fit}, split, time, HOMES, seed=0)
    return {row: np.array(values) for row, *values in rows}


def test_no_held_out_outcome_changes_any_prediction_in_a_fold(data):
    time = timeline(data, None, None)
    split = split_in_folds(data, time, HOMES, 3, seed=0)[0]
    assert not set(HOMES[split.train]) & set(HOMES[split.held_out])
    assert np.isnan(split.training_data(data).observed_spreader[split.held_out]).all()
    flipped = replace(data, outcome=flip(data.outcome, split.test))
    np.testing.assert_equal(predictions(flipped, split, time), predictions(data, split, time))


@pytest.mark.slow
def test_no_later_outcome_or_test_changes_a_prediction_in_a_split_by_date(data):
    day = 19_060
    time = timeline(
        data, DAYS, DAYS + np.tile([0, 3, 9, 20], 100) - (HOMES % 2) * data.auxiliary + data.auxiliary
    )
    split = split_by_date(data, time, day)
    assert (time.known[split.known] < day).all()
    assert (data.modelled & ~split.train & ~split.test).any()
    outcome, tests = flip(data.outcome, time.known > day), flip(data.observed_spreader, day < DAYS)
    before = predictions(data, split, time)
    after = predictions(replace(data, outcome=outcome, observed_spreader=tests), split, time)
    for row in before:
        np.testing.assert_equal(after[row][:, day >= DAYS], before[row][:, day >= DAYS])
    assert (after["Exposure only", "NbrInf"] != before["Exposure only", "NbrInf"]).any()


def test_training_features_ignore_the_households_outcomes_as_held_out_features_do(data):
    time = timeline(data, None, None)
    split = split_in_folds(data, time, HOMES, 3, seed=0)[0]
    # Swap a case and a non-case in one household, so that the overall rate stays as it is.
    homes = pd.DataFrame({"home": HOMES, "ill": data.outcome})[split.train]
    pair = homes.drop_duplicates().groupby("home").filter(lambda rows: len(rows) == 2).index[:2]
    home, swapped = HOMES[pair[0]] == HOMES, np.isin(np.arange(400), pair)
    before = _proxies(data, split, time, HOMES, 0)
    after = _proxies(replace(data, outcome=flip(data.outcome, swapped)), split, time, HOMES, 0)
    for name in before:
        np.testing.assert_equal(after[name][home], before[name][home])
    assert (after["NbrProbInf"] != before["NbrProbInf"]).any()


def test_arrays_and_spreader_rows_that_are_nobody(data):
    unlinked = replace(data, spreader_person=None).hide(tests=np.ones(400, dtype=bool))
    dates = pd.Series(DAYS.astype("datetime64[D]"), index=data.ids)[::-1]
    result = pals.evaluate(unlinked, model=QUICK, split="2022-03-01", date=dates, group=HOMES, resamples=20)
    assert list(result.table.index.get_level_values("model")) == [
        "L1",
        "NoNet",
        "Linear in means",
        "All inputs",
        "NoObs",
    ]
    assert list(result.predictions.index) == list(data.ids[data.modelled & (HOMES >= 52)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "hom"}, "Did you mean 'home'"),
        ({"group": [1, 2]}, "400 values"),
        ({"group": np.where(HOMES == 1, None, HOMES)}, "p5, p6, p7: .*blank"),
        ({"group": HOMES % 3}, "at most 3 folds"),
        ({"folds": 1}, "at least 2"),
        ({"split": "2022-03-01"}, "--date"),
        ({"split": "2022-03-01", "date": "seen", "folds": 3}, "not both"),
        ({"split": "2030-01-01", "date": "seen"}, "another split date"),
        ({"date": "seen", "outcome_date": "seen"}, "nothing to predict"),
        ({"fpr": 10}, "between 0 and 1"),
        ({"model": "any"}, "must be a pals.PALS"),
        ({"model": [QUICK, QUICK]}, "share a name"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises(pals.PalsError, match=message):
        pals.evaluate(data, **options)


def test_networks_must_share_their_people(data):
    with pytest.raises(pals.PalsError, match="'b' differs"):
        pals.evaluate({"a": data, "b": data.hide(outcomes=HOMES == 0)})


@pytest.mark.slow
@pytest.mark.long
def test_on_a_real_study_pals_is_calibrated_about_as_well_as_no_network(studies):
    features = ["age", "male", "vaccinated", "chronic"]
    data = pals.ContactData.from_tables(
        studies / "hk_flu" / "people.csv",
        studies / "hk_flu" / "contacts.csv",
        outcome="outcome",
        features=features,
        spreader_features=[*features, "is_index"],
        auxiliary="is_index",
    )
    assert pals.evaluate(data, group="group").differences()["log_loss"]["PALS", "NoObs"] < 0.005
