"""Groups that several columns name, and groups whose shape says that they are not what they seem."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
HOME = np.repeat(np.arange(48), np.resize([2, 5, 3, 4], 48))
K = np.arange(len(HOME))
PEOPLE = pd.DataFrame({"id": K, "household": HOME + 1, "sex": K % 2, "ill": (K % 7 < 2) * 1})
RESTARTED = PEOPLE.assign(site=HOME // 12, household=HOME % 12 + 1)


def read(people, share="household", **options):
    return pals.ContactData.from_tables(people, outcome="ill", share=share, **options)


def pairs(data):
    return {(int(data.ids[i]), int(data.ids[j])) for i, j in zip(*data.contacts.nonzero(), strict=True)}


def housemates(among=K):
    return {(i, j) for i, j in permutations(among.tolist(), 2) if HOME[i] == HOME[j]}


@pytest.mark.parametrize("share", ["site+household", ["Site + Household"], [("site", "household")]])
def test_two_columns_name_one_group(share):
    data = read(RESTARTED, share)
    assert pairs(data) == housemates() and list(data.features) == ["sex", "site"]


def test_an_unknown_part_leaves_the_group_unknown_and_parts_do_not_run_together():
    people = RESTARTED.assign(site=RESTARTED["site"].mask(K < 9))
    assert pairs(read(people, "site+household")) == housemates(K[9:])
    people = PEOPLE[:4].assign(a=["1", "1", "11", "11"], b=["11", "11", "1", "1"])
    assert pairs(read(people, "a+b")) == {(0, 1), (1, 0), (2, 3), (3, 2)}


def test_a_column_may_have_a_plus_in_its_name():
    assert pairs(read(PEOPLE.rename(columns={"household": "house+flat"}), "house+flat")) == housemates()


def test_folds_keep_such_a_group_together():
    data = read(RESTARTED, "site+household", features=["sex"])
    result = pals.evaluate(data, group="site+household", folds=3, resamples=5)
    fold = result.fold.to_numpy()
    assert (pd.Series(fold).groupby(HOME).nunique() == 1).all()
    assert (pd.Series(fold).groupby(HOME % 12).nunique() > 1).any()


@pytest.mark.slow
def test_compare_leaves_such_a_groups_label_out_of_the_features_as_evaluate_does():
    data = read(RESTARTED, "site+household", features=["sex", "household"])
    result = pals.compare(data, group="site+household", guides=[])
    assert "Used to split, so not as features: 'household'." in result.notes


def test_a_blank_outer_column_is_passed_over_in_silence(recwarn):
    assert pairs(read(PEOPLE.assign(site=None))) == housemates() and not recwarn.list


@pytest.mark.parametrize(
    ("people", "outer"),
    [
        (RESTARTED, "site"),
        (RESTARTED.sample(frac=1, random_state=0), "site"),
        (RESTARTED.rename(columns={"site": "Ort"}), "Ort"),
    ],
)
def test_numbers_that_restart_are_pointed_out(people, outer):
    with pytest.warns(pals.PalsWarning, match=rf"name the group as '{outer}\+household'"):
        read(people)


@pytest.mark.parametrize("order", ["id", "sex", "ill", "site"])
def test_households_that_hold_both_sexes_are_not(order):
    assert pairs(read(PEOPLE.assign(site=HOME // 12).sort_values(order, kind="stable"))) == housemates()


@pytest.mark.parametrize("label", ["refused", "NK", "Lives alone", "inconnu", "no school", "77", "50"])
def test_a_group_far_larger_than_the_rest_is_pointed_out_and_the_remedy_works(label):
    people = PEOPLE.assign(household=PEOPLE["household"].astype(str).mask(K % 6 == 0, label))
    with pytest.warns(pals.PalsWarning, match=f"Its 28 people.*--missing 'household={label}'"):
        read(people)
    assert pairs(read(people, missing=f"household={label}")) == housemates(K[K % 6 > 0])


@pytest.mark.parametrize(("column", "label"), [("household", "Elm Care Home"), ("school", "50")])
def test_a_real_crowd_is_not(column, label):
    labels = PEOPLE["household"].astype(str).mask(K % 6 == 0, label)
    assert read(PEOPLE.assign(**{column: labels}), column).summary()["most contacts of one person"] == 27
