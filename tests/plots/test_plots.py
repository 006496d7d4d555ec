"""What the plots draw, read back from their axes."""

import io
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from carriers import ward
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection, PathCollection
from outbreaks import tiny
from scipy import sparse, stats
from scipy.spatial.distance import pdist

import pals_pyro as pals
from pals_pyro import plots
from pals_pyro.plots import _graph, _predictions
from pals_pyro.plots._labels import literal, shortened
from pals_pyro.plots._style import new_figure

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
WITH_DATA = (plots.calibration, plots.roc, plots.predictive_check, plots.network)
QUICK = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


@pytest.fixture(scope="module")
def data():
    drawn = pals.simulate(120, contacts=3, tested=0.2).data
    return drawn.hide(outcomes=np.arange(120) < 10)


@pytest.fixture(scope="module")
def fit(data):
    return QUICK.fit(data)


def drawn(plot, *arguments, **options):
    ax = new_figure()[1]
    assert plot(*arguments, ax=ax, **options) is ax
    return ax


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


def labels(ticks):
    return [tick.get_text() for tick in ticks]


def dots(ax):
    """The probabilities of the round points and of the square ones."""
    return [each.get_array().filled(np.nan) for each in ax.collections if isinstance(each, PathCollection)]


def n_lines(ax):
    return len(next(each for each in ax.collections if isinstance(each, LineCollection)).get_segments())


def test_each_plot_opens_one_figure_and_changes_no_setting(fit, data):
    plt.close("all")
    before = dict(matplotlib.rcParams)
    case = tiny(0, "plain")
    arguments = dict.fromkeys(WITH_DATA, (fit, data)) | {plots.profile: (case.fit,)}
    arguments |= dict.fromkeys((plots.epidemic_curve, plots.transmission_tree), (case.fit, case.data))
    arguments[plots.timeline] = ((study := ward()).fit, study.data)
    for name in plots.__all__:
        plot = getattr(plots, name)
        ax = plot(*arguments.get(plot, (fit,)))
        # A notebook shows each open figure, and would show a returned Figure a second time.
        assert isinstance(ax, plt.Axes)
        assert plt.get_fignums() == [ax.figure.number]
        plt.close("all")
    drawn(plots.weights, fit)
    assert not plt.get_fignums()
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("rule", "options", "intervals"),
    [
        ("any", {}, True),
        ("majority", {}, True),
        ("beta", {"method": "cavi", "max_rounds": 5}, False),
        ("beta", {"method": "svi", "steps": 8}, False),
        ("beta", {"method": "svi", "guide": "auto_normal", "steps": 8, "draws": 100}, True),
        ("any", {"method": "nuts", "chains": 2, "warmup": 5, "draws": 8}, True),
    ],
)
def test_every_method_and_rule(data, rule, options, intervals):
    fit = pals.PALS(rule, spreader_scale=1.0, susceptibility_scale=1.0).fit(data, **options)
    assert ("90% intervals" in drawn(plots.weights, fit).get_title("left")) == intervals
    ax = drawn(plots.convergence, fit)
    assert (ax.get_title("left") == "Converged") == fit.converged
    np.testing.assert_allclose(np.mean([each.get_ydata() for each in ax.lines], 0), fit.history["objective"])
    for plot in WITH_DATA:
        assert drawn(plot, fit, data).has_data()


def test_weights_are_the_summary_times_the_step_in_the_label(fit, data):
    ax, table = drawn(plots.weights, fit, level=0.5), fit.summary(level=0.5).loc["susceptibility"]
    names, points = labels(ax.get_yticklabels()), line(ax, "susceptibility")
    steps = {}
    for (x, row), segment in zip(points.get_xydata(), ax.collections[2].get_segments(), strict=True):
        name, _, step = names[int(row)].rstrip(")").partition(" (per ")
        steps[name] = float(step or 1)
        expected = steps[name] * table.loc[name, ["estimate", "lower", "upper"]]
        np.testing.assert_allclose([x, *segment[:, 0]], expected)
    assert steps.pop("age") == pytest.approx(2 * data.features["age"].std(), rel=0.05)
    assert list(steps.values()) == [1] * 5


def test_of_a_thousand_features_the_largest_are_shown(data):
    features = sparse.csr_array(np.random.default_rng(0).random((120, 1_000)) < 0.2).astype(float)
    wide = pals.ContactData.from_arrays(features, data.contacts, data.outcome, data.features[["cough"]])
    fit = QUICK.fit(wide, "cavi", max_rounds=2)
    names = labels(drawn(plots.weights, fit, top=5).get_yticklabels())
    assert names[-6:] == [
        "Susceptibility: top 5 of 1,000",
        *map(str, fit.weights.susceptibility.abs().nlargest(5).index),
    ]


def test_names_are_drawn_letter_for_letter(data):
    names = ["$x^$", r"\$ {_", "возраст", "年齢", "a\x00b\nc", "long " * 40 + "end"]
    features = data.features.set_axis(names, axis=1)
    ax = drawn(plots.weights, QUICK.fit(pals.ContactData.from_arrays(features, data.contacts, data.outcome)))
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # this machine may have no font for Japanese
        ax.figure.savefig(stream := io.StringIO(), format="svg")
    for text in (*names[:4], "a b c", "long end"):
        assert text in stream.getvalue()


def test_a_font_is_found_for_letters_that_the_default_lacks():
    assert literal(["age"])["fontfamily"] == matplotlib.rcParams["font.family"]
    text = "\N{HIRAGANA LETTER NO}"  # not in DejaVu Sans, but in another of Matplotlib's own fonts
    figure, ax = new_figure()
    ax.set_title(text, **literal([text]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure.draw_without_rendering()


@given(st.lists(st.integers(0, 0x2100) | st.integers(0, 127), max_size=60))
def test_a_label_is_one_short_printable_line(codes):
    name = "".join(map(chr, codes))
    assert shortened(name).isprintable()
    assert len(shortened(name)) <= 34


def test_convergence_of_a_posterior(fit, data):
    posterior = fit.posterior(data, method="cavi")
    assert list(drawn(plots.convergence, posterior).lines[0].get_ydata()) == list(
        posterior.history["objective"]
    )
    assert "no steps" in drawn(plots.convergence, fit.posterior(data)).texts[0].get_text()


def test_calibration_groups_the_modelled_people_by_risk(fit, data):
    table = pd.DataFrame({"risk": fit.predict_infection(data), "case": data.outcome}).dropna()
    expected = table.groupby(pd.qcut(table["risk"], 5), observed=True).mean()
    np.testing.assert_allclose(line(drawn(plots.calibration, fit, data), "Observed").get_xydata(), expected)


def test_roc_gives_the_mann_whitney_area(fit, data):
    risk = fit.predict_infection(data).to_numpy()
    cases, others = risk[data.outcome == 1], risk[data.outcome == 0]
    area = stats.mannwhitneyu(cases, others).statistic / len(cases) / len(others)
    curve = drawn(plots.roc, fit, data).lines[0]
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(area)
    assert curve.get_label().endswith(f"AUC {area:.3f}")


def test_predictive_check_has_the_observed_shares_and_binomial_ranges(fit, data):
    ax, degree = drawn(plots.predictive_check, fit, data), data.contacts.sum(axis=1)
    risk, shares = fit.predict_infection(data).to_numpy(), line(ax, "Observed").get_ydata()
    assert len(shares) > 2
    for label, share, bar in zip(labels(ax.get_xticklabels()), shares, ax.patches, strict=True):
        ends = [int(end) for end in label.split("–")]
        group = data.modelled & (degree >= ends[0]) & (degree <= ends[-1])
        assert share == pytest.approx(data.outcome[group].mean())
        simulated = group.sum() * np.array([bar.get_y(), bar.get_y() + bar.get_height()])
        np.testing.assert_allclose(simulated, stats.poisson_binom(risk[group]).ppf([0.05, 0.95]), atol=1.01)


@given(st.lists(st.integers(0, 6), min_size=1, max_size=300), st.integers(1, 12))
def test_groups_are_ordered_full_and_keep_ties_together(values, most):
    group = _predictions._groups(np.array(values), most)
    assert np.bincount(group).all()
    assert group.max() < most
    assert (pd.Series(group).groupby(values).nunique() == 1).all()
    assert (np.diff(group[np.argsort(values)]) >= 0).all()


def test_network_shows_everyone_with_their_pooled_probability(fit, data):
    ax, pooled = drawn(plots.network, fit, data), fit.posterior(data).spreader
    others, cases = dots(ax)
    np.testing.assert_allclose(cases, pooled[data.outcome == 1])
    np.testing.assert_allclose(others, pooled[data.outcome != 1])
    assert (n_lines(ax), ax.get_title("left")) == (data.n_contacts // 2, "All 120 people")


def test_of_a_large_network_the_likeliest_spreaders_are_shown(fit):
    large = pals.simulate(5_000).data
    posterior = fit.posterior(large)
    ax = drawn(plots.network, fit, large, posterior=posterior, people=100)
    shown = np.concatenate(dots(ax))
    assert 80 <= len(shown) <= 100
    assert f"{len(shown)} of 5,000" in ax.get_title("left")
    assert np.isin(posterior.spreader[large.contacts.sum(axis=1) > 0].nlargest(5), shown).all()


def test_households_are_kept_whole_and_apart():
    graph = sparse.block_diag([sparse.csr_array(1 - np.eye(4))] * 200, format="csr")
    graph.eliminate_zeros()
    shown = _graph.around(graph, np.random.default_rng(0).permutation(800), 202)
    assert list(np.unique(shown // 4, return_counts=True)[1]) == [4] * 50
    assert pdist(_graph.positions(graph, 1.0, 0)).min() > 0.7


def test_a_hub_leaves_room_for_others():
    star = sparse.csr_array((np.ones(999), (np.zeros(999, int), np.arange(1, 1_000))), (1_000, 1_000))
    assert len(_graph.around(star + star.T, np.arange(1_000), 1)) == 1
    assert np.isin(range(20), _graph.around(star + star.T, np.arange(1_000), 40)).all()


@pytest.mark.parametrize(("hosts", "points", "lines", "blank"), [([0, 0, 1], 4, 3, 2), (None, 7, 5, 4)])
def test_views_are_one_point_and_outsiders_their_own(hosts, points, lines, blank):
    contacts = np.array([[0, 0, 1], [1, 0, 0], [1, 1, 0], [0, 0, 1]])
    data = pals.ContactData.from_arrays(
        np.empty((4, 0)), contacts, [0, 1, 1, 0], np.arange(3.0)[:, None], spreader_person=hosts
    )
    ax = drawn(plots.network, QUICK.fit(data), data)
    shown = np.concatenate(dots(ax))
    assert (len(shown), n_lines(ax), np.isnan(shown).sum()) == (points, lines, blank)


def test_no_contacts_and_no_features():
    data = pals.ContactData.from_arrays(np.empty((6, 0)), np.zeros((6, 6)), [0, 1, 1, 0, 0, 0])
    fit = QUICK.fit(data)
    assert labels(drawn(plots.weights, fit).get_yticklabels()) == ["Being exposed"]
    assert labels(drawn(plots.predictive_check, fit, data).get_xticklabels()) == ["0"]
    assert drawn(plots.network, fit, data).get_title("left").startswith("No contacts")


def test_bad_arguments_name_the_fix_and_open_no_figure(fit, data):
    plt.close("all")
    other = pals.simulate(120, seed=1).data
    for call, message in [
        (lambda: plots.weights(data), "Expected a Fit"),
        (lambda: plots.weights(fit, top=0), "top must be"),
        (lambda: plots.weights(fit, ax=new_figure()[0]), "ax must be one"),
        (lambda: plots.convergence(fit.history), "Fit or a Posterior"),
        (lambda: plots.calibration(fit, data, level=90), "level must be"),
        (lambda: plots.calibration(fit, data.hide(outcomes=np.ones(120, bool))), "these data have none"),
        (lambda: plots.roc(fit, data.hide(outcomes=data.outcome == 1)), "cases and non-cases"),
        (lambda: plots.predictive_check(fit, data.features), "Expected ContactData"),
        (lambda: plots.network(fit, data, posterior=fit.posterior(other)), "not a Posterior of these data"),
    ]:
        with pytest.raises(pals.PalsError, match=message):
            call()
    assert not plt.get_fignums()


def test_the_profiles_percentages_are_those_of_its_ticks():
    ax = drawn(plots.profile, tiny(0, "plain").fit)
    ax.set_ylim(0, 0.19)  # which puts ticks at 2.5%, 7.5% and so on
    ax.figure.draw_without_rendering()
    shown = [float(label.rstrip("%")) / 100 for label in labels(ax.get_yticklabels())]
    assert shown == pytest.approx(ax.get_yticks()) and 0.025 in shown
