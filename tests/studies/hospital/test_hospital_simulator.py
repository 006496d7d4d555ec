import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals


@pytest.fixture(scope="module")
def hospital():
    return pals.simulate_hospital(4000, seed=0)


def test_the_seed_fixes_every_table():
    first, again, other = (pals.simulate_hospital(100, seed=seed) for seed in (1, 1, 2))
    for name in ("admissions", "rooms", "drugs", "events", "labs", "tests", "truth"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(again, name))
    assert len(first.admissions) == 100
    assert not first.drugs.equals(other.drugs)


def test_records_lie_within_their_admission_and_no_room_is_overfull(hospital):
    for table in (hospital.drugs, hospital.events, hospital.labs, hospital.tests):
        rows = table.merge(hospital.admissions, on="admission", validate="many_to_one")
        assert len(rows) == len(table)
        assert not ((rows["date"] < rows["admitted"]) | (rows["date"] >= rows["discharged"])).any()
    rooms = hospital.rooms
    for night in pd.date_range("2012-05-01", periods=20, freq="7D"):
        assert rooms[(rooms["start"] <= night) & ~(rooms["end"] <= night)]["room"].value_counts().max() == 2


def test_illness_follows_carriage_and_most_carriers_are_never_found(hospital):
    truth = hospital.truth.set_index("admission")
    ill = truth[truth["ill_from"].notna()]
    assert len(ill) > 10
    assert (ill["carrier_from"] < ill["ill_from"]).all()
    found = hospital.tests.query("result == 1")["admission"].unique()
    assert truth.loc[found, "carrier"].mean() > 0.9
    assert len(found) < 0.2 * truth["carrier"].sum()


def test_carriage_passes_between_roommates(hospital):
    data = pals.cohort(hospital).networks["room"]
    truth = hospital.truth.set_index("admission").loc[data.ids]
    imported, carrier = truth["imported"].to_numpy() == 1, truth["carrier"].to_numpy()
    met_one = data.contacts @ imported[data.spreader_person] > 0
    at_risk = ~data.auxiliary & ~imported
    assert carrier[at_risk & met_one].mean() > 1.5 * carrier[at_risk & ~met_one].mean()


@pytest.mark.slow
def test_the_full_size_cohort_has_the_papers_counts():
    counts = pals.cohort(pals.simulate_hospital()).summary()
    main = counts["main patients"]
    assert main == pytest.approx(20_147, rel=0.03)
    shares = counts[["cases", "main patients ever tested"]].to_numpy() / main
    np.testing.assert_allclose(shares, [0.015, 0.10], rtol=0.15)
    assert list(counts[["room: median contacts", "nurse: median contacts"]]) == [2, 12]
