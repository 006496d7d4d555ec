"""A feature that gives away the outcome is pointed out, and an honest one is not."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pals_pyro import ContactData, PalsWarning
from pals_pyro._data.checks.leaks import find_leaks

CASE = np.arange(200) % 5 == 0
DAY = 1.0 + np.arange(200) % 13
TELLTALE = {
    "blank unless a case": np.where(CASE, DAY, np.nan),
    "filled for most cases only": np.where(CASE & (DAY > 4), DAY, np.nan),
    "blank for cases": np.where(CASE, np.nan, DAY),
    "zero unless a case": np.where(CASE, DAY, 0),
    "99 unless a case": np.where(CASE, DAY, 99),
    "a copy with one slip": (CASE | (np.arange(200) == 1)).astype(float),
}
NO_CONTACTS = sparse.csr_array((200, 200))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", TELLTALE)
def test_telltale_numbers(name, form):
    features = form(np.column_stack([DAY, TELLTALE[name]]))
    with pytest.warns(PalsWarning, match="'onset' gives away") as caught:
        ContactData.from_arrays(features, NO_CONTACTS, CASE, feature_names=["day", "onset"])
    assert len(caught) == 1


def test_a_telltale_category_among_spreader_features():
    status = pd.DataFrame({"status": np.where(CASE, np.where(DAY > 6, "ill", "recovered"), "well")})
    with pytest.warns(PalsWarning, match="'status' gives away"):
        ContactData.from_arrays(DAY[:, None], NO_CONTACTS, CASE, spreader_features=status)


def test_auxiliary_people_do_not_hide_a_leak():
    auxiliary = np.arange(200) >= 100
    onset = np.where(auxiliary, np.where(CASE, np.nan, DAY), TELLTALE["blank unless a case"])
    with pytest.warns(PalsWarning, match="blank for 0% of cases and 100% of the rest"):
        ContactData.from_arrays(onset[:, None], NO_CONTACTS, CASE, auxiliary=auxiliary)


def test_noise_and_strong_honest_features_raise_no_alarm():
    rng = np.random.default_rng(0)
    for n in [2, 4, 6, 8, 12, 20, 50, 400] * 15:
        outcome = (rng.random(n) < rng.choice([0.05, 0.5])).astype(float)
        features = pd.DataFrame(
            {
                "noise": rng.normal(size=n),
                "patchy": np.where(rng.random(n) < 0.5, 1, np.nan),
                "name": pd.Categorical(np.arange(n).astype(str)),
                "strong": 1.5 * outcome + rng.normal(size=n),
            }
        )
        assert find_leaks(features, outcome) == {}


@pytest.mark.parametrize(("study", "options"), [("kfamily", {}), ("hk_flu", {"auxiliary": "is_index"})])
def test_onset_in_the_real_studies(studies, study, options):
    files = studies / study / "people.csv", studies / study / "contacts.csv"
    with pytest.warns(PalsWarning, match="'onset' gives away.*left out") as caught:
        assert "onset" in ContactData.from_tables(*files, "outcome", **options).extra
    assert len(caught) == 1
    with pytest.warns(PalsWarning, match="'onset' gives away"):
        assert "onset" in ContactData.from_tables(*files, "outcome", features=["onset"], **options).features
