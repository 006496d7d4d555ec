"""Saved fits open whole, and damaged ones are refused."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import small_case

import pals_pyro as pals
from pals_pyro._results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
FORMAT_1 = Path(__file__).parents[1] / "saved" / "format-1"


@pytest.mark.parametrize(
    ("rule", "method", "options"),
    [
        ("beta", "exact", {}),
        ("beta", "cavi", {"expectation": "exact", "max_rounds": 5}),
        ("beta", "svi", {"steps": 5}),
        ("majority", "svi", {"steps": 5, "guide": "auto_normal", "draws": 100}),
        ("any", "nuts", {"chains": 2, "draws": 10, "warmup": 5}),
    ],
)
@pytest.mark.parametrize("include_data", [True, False])
def test_a_round_trip_changes_nothing(tmp_path, rule, method, options, include_data):
    data = small_case(0, people=30, time=True)[0]
    fit = pals.PALS(rule).fit(data, method, **options)
    fit.save(tmp_path / "fit.pals", include_data=include_data)
    loaded = pals.load(tmp_path / "fit.pals")
    assert loaded.summary().equals(fit.summary()) and loaded.history.equals(fit.history)
    assert loaded.predict_infection(data).equals(fit.predict_infection(data))
    assert loaded.likely_sources(data).equals(fit.likely_sources(data))
    assert (loaded.settings, loaded.converged, loaded.diagnose()) == (
        fit.settings,
        fit.converged,
        fit.diagnose(),
    )


@pytest.mark.parametrize("name", ["exact", "nuts"])
def test_a_fit_of_format_1_opens_whole(name):
    """The files in saved/format-1 are never regenerated."""
    fit = pals.load(FORMAT_1 / f"{name}.pals")
    data = pals.ContactData.from_tables(
        FORMAT_1 / "people.csv", FORMAT_1 / "contacts.csv", **record_of(fit).table_options
    )
    expected = json.loads((FORMAT_1 / f"{name}.json").read_text())
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], expected["weights"], rtol=1e-7)
    np.testing.assert_allclose(fit.predict_infection(data), expected["p_infection"], rtol=1e-9)
    assert fit.to_arviz()["observed_data"]["person"].values.tolist() == data.ids[data.modelled].tolist()


def opened(version, name):
    """A saved fit, its data, and what it said when it was saved."""
    folder = FORMAT_1.with_name(version)
    fit = pals.load(folder / f"{name}.pals")
    data = pals.ContactData.from_tables(
        folder / "people.csv", folder / "contacts.csv", **record_of(fit).table_options
    )
    return fit, data, json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_2_opens_whole(name):
    """The files in saved/format-2 are never regenerated."""
    fit, data, expected = opened("format-2", name)
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], expected["weights"], rtol=1e-6, atol=1e-12)
    table, saved = fit.transmission().to_numpy(), np.array(expected["transmission"])
    kept = slice(
        1 if name == "whole" else 3
    )  # with the data, the intervals of transmission come from the draws
    np.testing.assert_allclose(table[:, kept], saved[:, kept], rtol=1e-5)
    assert (table[:, 1] <= saved[:, 0] + 1e-9).all() and (saved[:, 0] < table[:, 2]).all()
    np.testing.assert_allclose(fit.forecast(data, "2024-03-05", 1), expected["forecast"], rtol=1e-9)
    np.testing.assert_allclose(fit.likely_sources(data, top=1)["p_source"], expected["p_source"], rtol=1e-9)
    assert list(fit.diagnose().codes) == expected["findings"]


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_3_opens_whole(name):
    """The files in saved/format-3 are never regenerated."""
    fit, data, expected = opened("format-3", name)
    assert [fit.settings[key] for key in ("states", "sensitivity", "specificity")] == [
        "per_person",
        0.8,
        0.97,
    ]
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], expected["weights"], rtol=1e-2)
    np.testing.assert_allclose(fit.predict_infection(data), expected["p_infection"], rtol=1e-9)
    np.testing.assert_allclose(fit.posterior(data).spreader, expected["p_spreader"], atol=1e-4)
    assert list(fit.diagnose().codes) == expected["findings"]
    if name == "whole":
        saved, read = record_of(fit).training.design, record_of(fit).design(data)
        np.testing.assert_array_equal(saved.tests.shift, read.tests.shift)


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_4_opens_whole(name):
    """The files in saved/format-4 are never regenerated. With the data, the intervals are drawn afresh."""
    fit, data, expected = opened("format-4", name)
    table, saved = fit.summary(), pd.DataFrame(expected["summary"])
    assert (
        record_of(fit).prior.chosen == ("susceptibility_scale",)
        and table.attrs["importance_check"] == "passed"
    )
    assert (
        np.abs(table.to_numpy() - saved).max(axis=1) < (0.5 if name == "whole" else 1e-9) * saved[1]
    ).all()
    np.testing.assert_allclose(fit.predict_infection(data), expected["p_infection"], rtol=1e-9)
    assert list(fit.diagnose().codes) == expected["findings"]


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_5_opens_whole(name):
    """The files in saved/format-5 are never regenerated. New data are read with the codes that the fit was given."""
    folder = FORMAT_1.with_name("format-5")
    fit, expected = pals.load(folder / f"{name}.pals"), json.loads((folder / "expected.json").read_text())
    people = pd.read_csv(folder / "people.csv")
    data = pals.ContactData.from_tables(people, folder / "contacts.csv")
    np.testing.assert_allclose(fit.summary()["estimate"], expected["weights"], rtol=1e-9)
    np.testing.assert_allclose(fit.predict_infection(data), expected["p_infection"], rtol=1e-9)
    assert list(fit.diagnose().codes) == expected["findings"] and "network_leak" in expected["findings"]
    with pytest.warns(pals.PalsWarning, match="'age' has values far outside"):
        fit.predict_infection(pals.ContactData.from_tables(people.assign(age=480), folder / "contacts.csv"))


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_6_opens_whole(name):
    """The files in saved/format-6 are never regenerated. Without the data, the warnings' cells are left out too."""
    folder = FORMAT_1.with_name("format-6")
    fit, expected = pals.load(folder / f"{name}.pals"), json.loads((folder / "expected.json").read_text())
    options = record_of(fit).table_options | {"stays": folder / "stays.csv"}
    with pytest.warns(pals.PalsWarning, match="with no onset"):
        data = pals.ContactData.from_tables(folder / "people.csv", **options)
    np.testing.assert_allclose(fit.summary()["estimate"], expected["weights"], rtol=1e-9)
    np.testing.assert_allclose(fit.predict_infection(data), expected["p_infection"], rtol=1e-9)
    assert fit.notes[0] == expected[name] and ("row" in fit.notes[0]) == (name == "whole")


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_7_opens_whole(name):
    """The files in saved/format-7 are never regenerated. Both hold the draws, which every answer reads."""
    fit, data, expected = opened("format-7", name)
    np.testing.assert_allclose(fit.summary(), expected["summary"], rtol=1e-9)
    np.testing.assert_allclose(fit.transmission(), expected["transmission"], rtol=1e-9)
    np.testing.assert_allclose(fit.predict_infection(data), expected["p_infection"], rtol=1e-9)
    np.testing.assert_allclose(fit.posterior(data).spreader, expected["p_spreader"], atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*reports look late")
@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_8_opens_whole(name):
    """The files in saved/format-8 are never regenerated. Their data have a crowd, and late reports."""
    folder = FORMAT_1.with_name("format-8")
    fit, expected = pals.load(folder / f"{name}.pals"), json.loads((folder / "expected.json").read_text())
    options = {key: value for key, value in record_of(fit).table_options.items() if key != "contacts"}
    data = pals.ContactData.from_tables(folder / "people.csv", **options)
    np.testing.assert_allclose(fit.effects().iloc[:, :3], expected["effects"], rtol=1e-9)
    np.testing.assert_allclose(fit.transmission(), expected["transmission"], rtol=1e-9)
    assert fit.forecast(data, periods=1).sum() == pytest.approx(expected["forecast"], rel=1e-3)
    assert str(fit).startswith(expected["first_line"]) and "reporting_delay" in fit.diagnose().codes


@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
@pytest.mark.parametrize("version", ["format-2", "format-3", "format-4", "format-5", "format-6", "format-7"])
def test_an_older_fit_prints_and_has_effects_if_it_kept_its_data(version, tmp_path, trusted_laplace):
    whole, bare = (
        pals.load(FORMAT_1.with_name(version) / f"{name}.pals") for name in ("whole", "without-data")
    )
    assert (whole.effects()["estimate"] > 0).all() and str(whole).startswith("The data ")
    bare.save(tmp_path / "again.pals", include_data=False)
    assert "no effects to show" in " ".join(str(pals.load(tmp_path / "again.pals")).split())
    with pytest.raises(pals.PalsError, match="effects needs the training data"):
        bare.effects()


@pytest.mark.parametrize("version", ["format-2", "format-3", "format-4"])
def test_an_older_fit_gets_its_features_ranges_from_its_training_data(version):
    fit, data, _ = opened(version, "whole")
    numbers = data.features.select_dtypes("number")
    assert record_of(fit).standardiser.encoder.ranges == {
        name: pytest.approx((column.min(), column.max()), abs=1e-9) for name, column in numbers.items()
    }
    assert (
        numbers.shape[1] and record_of(opened(version, "without-data")[0]).standardiser.encoder.ranges == {}
    )


def test_an_older_fit_says_that_its_exported_draws_are_not_behind_its_summary():
    with pytest.warns(pals.PalsWarning, match="earlier release.*Fit again"):
        assert pals.load(FORMAT_1 / "exact.pals").to_arviz().attrs["importance_check"] == "passed"


@pytest.mark.parametrize("version", ["format-2", "format-3", "format-4"])
@pytest.mark.parametrize("include_data", [True, False])
def test_an_older_fit_is_saved_again_whole(version, include_data, tmp_path):
    fit, data, _ = opened(version, "whole")
    fit.save(tmp_path / "again.pals", include_data=include_data)
    again = pals.load(tmp_path / "again.pals")
    assert again.summary().equals(fit.summary()) and again.diagnose() == fit.diagnose()
    assert again.likely_sources(data).equals(fit.likely_sources(data))


def rewritten(path, change):
    with zipfile.ZipFile(FORMAT_1 / "exact.pals") as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name)))
    return path


def test_a_newer_format_is_refused(tmp_path):
    path = rewritten(
        tmp_path / "new.pals", lambda _, content: content.replace(b'"format": 1', b'"format": 99')
    )
    with pytest.raises(pals.PalsError, match=r"format 99.*upgrade"):
        pals.load(path)


def test_a_pickled_array_is_refused(tmp_path):
    np.save(stream := io.BytesIO(), np.array([{}], dtype=object))
    path = rewritten(
        tmp_path / "pickled.pals", lambda name, content: content if name == "fit.json" else stream.getvalue()
    )
    with pytest.raises(pals.PalsError, match="damaged"):
        pals.load(path)


def test_a_truncated_or_damaged_file_is_refused_or_unharmed(tmp_path):
    whole, path, rng = (FORMAT_1 / "exact.pals").read_bytes(), tmp_path / "fit.pals", np.random.default_rng(0)
    expected, refused = pals.load(FORMAT_1 / "exact.pals").summary(), 0
    for at in [0, *rng.integers(0, len(whole), 150)]:
        path.write_bytes(whole[:at])
        with pytest.raises(pals.PalsError, match="truncated or damaged"):
            pals.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            pd.testing.assert_frame_equal(pals.load(path).summary(), expected)  # such as a changed timestamp
        except pals.PalsError:
            refused += 1
    assert refused > 100
