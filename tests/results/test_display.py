"""A fit prints the answer first, and each figure in it is that of the tables."""

import re

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from benchmarks import hazards
from pals_pyro._data.contacts.links import GROUP
from pals_pyro._results import story
from pals_pyro._results.contrasts import DOUBLING
from pals_pyro._results.diagnosis import Diagnosis, Finding
from pals_pyro._results.fit import record_of

pytestmark = pytest.mark.usefixtures("trusted_laplace")
MODEL = pals.PALS("any", spreader_scale=1.0, susceptibility_scale=1.0)
FIGURE = r"([\d.]+)%? \(([\d.]+)%? to ([\d.]+)%?\)"


def said(fit):
    return " ".join(str(fit).split())


def test_each_sentence_has_the_figure_of_its_table():
    study = hazards.town(500, days=30)
    people = study["people"]
    dated = {
        name: pd.Timestamp("2024-03-01") + pd.to_timedelta(people[name], "D") for name in hazards.COLUMNS
    }
    fit = MODEL.fit(pals.ContactData.from_tables(**study | {"people": people.assign(**dated)}))
    figures, effects, text = fit.transmission(), fit.effects().iloc[:, :3], said(fit)
    for sentence, expected in {
        f"{FIGURE} of those who fell ill caught it from a known case": 100 * figures.loc["share_from_cases"],
        f"infects {FIGURE} of their 'home' contacts": 100 * figures.loc["infects_contact: home"],
        f"and {FIGURE} of their 'work' contacts": 100 * figures.loc["infects_contact: work"],
        f"{FIGURE} days after the case": figures.loc["serial_interval"],
        f"{FIGURE} times as high where 'child' is yes as where it is no": effects.loc[
            "susceptibility", "child"
        ],
        f"{FIGURE} times as high where 'vaccinated' is yes": effects.loc["susceptibility", "vaccinated"],
    }.items():
        np.testing.assert_allclose(np.array(re.search(sentence, text).groups(), float), expected, rtol=0.05)
    at_risk = people["onset"] != 0
    assert text.startswith(
        f"The data follow {len(people):,} people from 2024-03-01 to 2024-03-31. Of the {at_risk.sum():,} who were at "
        f"risk, {people['onset'][at_risk].count()} fell ill. It appears to spread"
    )
    assert len(str(fit).splitlines()) <= 24 and max(map(len, str(fit).splitlines())) <= 100


def test_an_effect_that_could_go_either_way_gets_no_figure():
    rows = {"up": (2, 1.5, 3), "down": (0.5, 0.3, 0.996), "open": (3, 0.9, 9)}
    table = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T.assign(
        comparison=["per 10", "b against a", "per 1"]
    )
    table.index = pd.MultiIndex.from_product([["susceptibility"], ["up", "down=b", "open"]])
    assert list(story._ratios(table, "It is", "as high", "who is at risk")) == [
        "It is 2.0 (1.5 to 3.0) times as high for each 10 more of 'up'.",
        "It is 0.50 (0.30 to 0.996) times as high where 'down' is b as where it is a.",
        "These data can't tell whether 'open' changes who is at risk.",
    ]


def test_with_no_spread_it_says_so_and_still_says_who_is_at_risk():
    answer, doubts = said(MODEL.fit(pals.ContactData.from_tables(**hazards.no_spread(500)))).split(
        "Reasons for doubt"
    )
    assert "no clear sign that it spreads" in answer and "infect" not in answer and "'child' is yes" in answer
    assert "no evidence that exposure matters" in doubts


def test_findings_come_worst_first():
    codes = ["pareto_k", "serial_interval_unsure", "default_entry", "no_exposure_evidence", "network_leak"]
    assert Diagnosis.worst_first(Finding(code, "", "") for code in codes).codes == tuple(codes[::-1])


def test_repr_works_nothing_out_and_the_page_escapes_names():
    rng = np.random.default_rng(0)
    features = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x").rename(columns={"x39": "<b>"})
    outcome = features["<b>"] + rng.normal(size=300) > 0
    data = pals.ContactData.from_arrays(
        features * np.r_[np.ones(39), 1e4], np.eye(300, k=1), outcome, np.empty((300, 0))
    )
    with pytest.warns(pals.ConvergenceWarning):
        fit = MODEL.fit(data, max_steps=1)
    assert repr(fit) == "Fit(method='exact', exposure='any', NOT converged)" and "draws" not in vars(
        record_of(fit)
    )
    assert (
        said(fit).split(". ")[1].startswith("Read the doubts below first")
        and len(str(fit).splitlines()) <= 24
    )
    assert re.search(r"for each ([\d,]+) more of '(.*?)'", said(fit)).groups() == ("10,000", "<b>")
    assert "Raise max_steps" in fit._repr_html_() and "&lt;b&gt;" in fit._repr_html_()


def test_a_doubtful_effect_of_group_size_is_named_in_words():
    table = pd.DataFrame(
        {"estimate": 1.0, "lower": 0.5, "upper": 2.0, "comparison": ["per 10", DOUBLING]},
        pd.MultiIndex.from_product([["contact"], ["distance", GROUP]]),
    )
    (sentence,) = story._ratios(table, "A contact transmits", "as readily", "it")
    assert sentence == "These data can't tell whether 'distance' or the size of the group changes it."
