"""report.html, read as text and opened in a browser."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pals_pyro as pals
from pals_pyro._report.page import write_report
from pals_pyro._report.tables import percent

MARKUP = '<img src=x onerror="document.title=1">{{ 7*7 }}&amp;'
NAMES = {"cough": "<script>$x^$</script>", "treated": "治療\x0b済み", "smoker": "s" * 200}


def report(fit, data, folder):
    write_report(fit, data, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def section(page, name):
    return re.search(rf'<section id="{name}">.*?</section>', page, re.DOTALL)[0]


def rows(page, name):
    table = re.search(rf'<table id="{name}-table">.*?</table>', page, re.DOTALL)[0]
    cells = (re.findall(r"<bdi>(.*?)</bdi>", row, re.DOTALL) for row in table.split("<tr>")[2:])
    return [[html.unescape(cell) for cell in row] for row in cells]


@pytest.fixture(scope="module")
def data():
    drawn, position = pals.simulate(1_500, contacts=2, tested=0.2).data, np.arange(1_500)
    features = drawn.features.rename(columns=NAMES).astype(float)
    features.iloc[0, 1] = np.nan
    return pals.ContactData.from_arrays(
        features,
        drawn.contacts,
        np.where(position % 10 == 0, np.nan, drawn.outcome),
        observed_spreader=drawn.observed_spreader,
        auxiliary=position % 10 == 1,
        ids=[f"{MARKUP}{k}" for k in position],
    )


@pytest.fixture(scope="module")
def fit(data):
    return pals.PALS().fit(data)


@pytest.fixture(scope="module")
def page(fit, data, tmp_path_factory):
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):  # not for the report
        return report(fit, data, tmp_path_factory.mktemp("report"))


def test_the_page_needs_no_other_file(page):
    targets = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(target.startswith(("data:image/", "#")) for target in targets)
    assert sum(target.startswith("data:") for target in targets) == 6
    assert "url(" not in page


def test_users_text_stays_text(page):
    assert "<script" not in page
    assert "<img src=x" not in page
    assert set(NAMES.values()) <= {row[0] for row in rows(page, "infectivity")}
    assert f"'{NAMES['cough']}' is missing in 1 row" in html.unescape(section(page, "data"))
    picture = ElementTree.fromstring(base64.b64decode(re.search(r"svg\+xml;base64,([^\"]+)", page)[1]))
    assert {f"{name}: yes against no" for name in (NAMES["cough"], "治療 済み")} <= set(picture.itertext())


def test_the_tables_hold_the_fits_own_results(page, fit, data):
    untested = fit.posterior(data).spreader[np.isnan(data.observed_spreader)].nlargest(15)
    exposes = data.contacts.T.toarray()[data.ids.get_indexer(untested.index)]
    assert rows(page, "spreaders") == [
        [person, percent(p), f"{met.sum():.0f}", f"{met[data.outcome == 1].sum():.0f}"]
        for (person, p), met in zip(untested.items(), exposes, strict=True)
    ]
    risk = fit.predict_infection(data)[~data.auxiliary & (data.outcome != 1)].nlargest(15)
    assert [(row[0], row[2]) for row in rows(page, "risk")] == list(risk.map(percent).items())
    best = fit.likely_sources(data).sort_values("p_source").iloc[-1]
    assert rows(page, "sources")[0][:3] == [best["case"], best["source"], percent(best["p_source"])]
    assert [row[0] for row in rows(page, "isolation")] == list(fit.isolation_benefit(data)["id"][:15])
    assert [int(row[1].replace(",", "")) for row in rows(page, "data")] == list(data.summary())


def test_the_answer_comes_first_and_the_ratios_are_the_effects(page, fit):
    assert re.findall(r'<section id="(\w+)"', page)[:3] == ["answer", "verdict", "effects"]
    said = " ".join(html.unescape(re.sub("<.*?>", " ", section(page, "answer"))).split())
    assert said.removeprefix("What was found ") in " ".join(str(fit).split())
    for role, effects in fit.effects().groupby("role"):
        shown = {name: [how, ratio, *ends.split(" to ")] for name, how, ratio, ends in rows(page, role)}
        assert len(shown) == len(effects)
        for (_, name), *figures, how in effects.itertuples():
            assert shown[name][0] == how
            np.testing.assert_allclose(np.array(shown[name][1:], float), figures, atol=0.005, rtol=0.005)
    assert "dds ratio" not in page and "Pareto" not in page
    assert float(rows(page, "weights")[0][2]) == pytest.approx(fit.weights.exposure, rel=0.005)


def test_files_are_named_without_their_folders(tmp_path):
    folder = tmp_path / "ward of dr who"
    pals.simulate(60, contacts=3).save(folder)
    people = pd.read_csv(folder / "people.csv").assign(notes=[f"seen on day {k}" for k in range(60)])
    people.assign(age=people["age"].mask(people.index == 3, 999)).to_csv(folder / "people.csv", index=False)
    with pytest.warns(pals.PalsWarning, match="ward of dr who"):
        data = pals.ContactData.from_tables(folder / "people.csv", folder / "contacts.csv", "infected")
    fit = pals.PALS().fit(data, "cavi", max_rounds=3)
    page = report(fit, data, tmp_path)
    assert "people.csv, row 5" in page and "people.csv: not used" in page
    assert "dr who" not in page + " ".join(fit.notes)


def test_the_caveats_stand_beside_what_they_qualify(page):
    assert "in-sample" in section(page, "checks")
    assert all("rests on the model’s assumptions" in section(page, name) for name in ("sources", "isolation"))
    assert all(words in section(page, "limits") for words in ("not causal", "not validated for clinical use"))
    assert "No check found one" in section(page, "verdict")
    assert 'class="alarm"' not in page


@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
def test_without_evidence_of_exposure_each_ranking_says_so(tmp_path):
    features = pd.DataFrame({"age": np.arange(30.0)})
    data = pals.ContactData.from_arrays(features, sparse.csr_array((30, 30)), np.arange(30) % 3 == 0)
    page = report(pals.PALS().fit(data, "cavi"), data, tmp_path)
    assert "no evidence that exposure matters" in section(page, "verdict")
    assert all(
        "Do not act on" in section(page, name) for name in ("effects", "spreaders", "sources", "isolation")
    )
    assert "Do not act on" not in section(page, "risk")
    assert "gives no intervals" in section(page, "effects")
    assert "attributes no case" in section(page, "sources")


def test_views_count_a_contact_once(tmp_path):
    contacts = np.array([[0, 0, 1], [1, 0, 0], [1, 1, 0], [0, 0, 1]])
    data = pals.ContactData.from_arrays(
        np.empty((4, 0)), contacts, [0, 0, 1, 1], np.arange(3.0)[:, None], spreader_person=[0, 0, 1]
    )
    page = report(pals.PALS("any").fit(data), data, tmp_path)
    assert sorted((row[0], *row[2:]) for row in rows(page, "spreaders")) == [("0", "2", "1"), ("1", "2", "1")]


def test_only_a_certainty_is_shown_as_certain():
    shown = [percent(p) for p in (0, 1e-9, 0.1234, 0.99999, 1, np.nan)]
    assert shown == ["0%", "<0.1%", "12.3%", ">99.9%", "100%", "–"]


# The report allows no scripts, so an outer page measures it in frames of two widths.
HARNESS = """<body onload="document.body.textContent = JSON.stringify([...document.querySelectorAll('iframe')]
.map(frame => frame.contentDocument).map(page => ({{
  title: page.title, spill: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  loaded: [...page.images].map(image => image.naturalWidth != 0),
  name: page.querySelector('#risk-table td').textContent}})))">
<iframe width="360" srcdoc="{page}"></iframe><iframe width="1300" srcdoc="{page}"></iframe>"""


def test_in_a_browser_every_picture_loads_and_nothing_spills(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    (tmp_path / "frames.html").write_text(
        '<meta charset="utf-8">' + HARNESS.format(page=html.escape(page)), encoding="utf-8"
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    command = [browser, *(f"--{flag}" for flag in flags.split()), "--disable-sync", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium won't start as root without it
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout
    measured = json.loads(html.unescape(re.search(r">(\[\{.*\}\])", dom)[1]))
    expected = {"title": "PALS report", "spill": 0, "loaded": [True] * 6, "name": rows(page, "risk")[0][0]}
    assert measured == [expected, expected]
