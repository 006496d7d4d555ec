"""Outbreaks drawn from the model one period at a time, with the true infectors kept."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.times.events import NEVER
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.rules import BetaRule
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood.kernels.blocks import Rates
from pals_pyro._pals import PALS
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.onsets.answers import OUTSIDE, ROUTES
from pals_pyro._weights import Weights

GROUPS = ["household", "workplace"]
_AT_HOME = 3.0  # contacts a person


class Outbreak(NamedTuple):
    onset: np.ndarray  # (N,), a period, or NEVER
    infectors: pd.DataFrame
    contact_spreader: pd.Series
    exposed: np.ndarray  # (N,)
    state: np.ndarray  # (M,), each row's one hidden state, which counts where it is settled


def default_weights(static: Weights, model: PALS, periods: int) -> Weights:
    """The features act as in the one-period outbreak. About a quarter fall ill in 60 periods with 6 contacts."""
    return Weights(
        -8.0,
        static.spreader,
        -8.5,
        static.susceptibility,
        5.2,
        {"transmission": 0.2, "leak": 0.005} if model.exposure == "any" else None,
        case={"intercept": -0.5}
        | ({} if model.serial_interval else {"profile_mean": 5.0, "profile_shape": 5.0}),
        contact={"kind=household": 1.4} if model.exposure == "any" else (),
        trend={0: 0.0, periods / 2: 0.4, periods: -0.6} if model.trend else (),
    )


def groups(people: int, contacts: float, rng: np.random.Generator) -> pd.DataFrame:
    """A household for everyone, with up to 3 others on average, and a workplace for the rest of the contacts."""
    at_home = min(contacts, _AT_HOME)
    columns = {}
    for name, others in zip(GROUPS, (at_home, contacts - at_home), strict=True):
        # With sizes that are Poisson, so is the number of others in a person's group.
        numbers = rng.integers(0, max(round(people / others), 1), people) if others > 0 else np.arange(people)
        columns[name] = [f"{name[0].upper()}{number + 1}" for number in numbers]
    return pd.DataFrame(columns)


def draw_outbreak(
    data: ContactData, weights: Weights, model: PALS, rng: np.random.Generator, settled: np.ndarray
) -> Outbreak:
    """Follow the people in `data` from entry to exit. Those who have an onset by entry keep it.

    The spreader rows in the mask `settled` keep one hidden state, and the others draw one at every contact.
    """
    design, vector = standardise(model, data, weights)
    assert isinstance(design, TimedDesign)
    rates, network, labelled = Rates(design, vector), design.network, LabelledDesign.of(data, design)
    periods, person, source = rates.periods, network.person, design.hosts.of_row[network.row]
    state = 1.0 * (rng.random(len(settled)) < rates.chance[:, 0])
    hidden = np.where(settled, state, rates.chance[:, 0])[network.row]
    as_case, profile = rates.chance[network.row, 1], np.append(rates.profile, 0.0)
    onset = np.full(design.n_people, NEVER)
    onset[source] = np.where(periods.onset < periods.first[source], periods.onset, NEVER)

    exposed, counts, found = np.zeros(design.n_people, int), np.zeros((2, len(person))), []
    for t in range(1, periods.exit.max() + 1):
        at_risk = (periods.first <= t) & (t <= periods.exit) & (onset == NEVER)
        share = periods.share(np.arange(len(person)), np.asarray(t))
        met = np.flatnonzero(at_risk[person] & (share > 0))
        lag = np.maximum(t - onset[source[met]], 0)
        p = np.where(lag > 0, as_case[met] * profile[np.minimum(lag, len(profile) - 1)], hidden[met])
        z = rng.random(len(met)) < p
        eta, first = _exposure(rates, person[met], z, p, rates.dose[met] * share[met], rng)
        luck, logit = rng.random(design.n_people), rates.person_logit + rates.trend[t]
        ill = np.flatnonzero(at_risk & (luck < expit(logit + rates.weights.w_e * eta)))
        # Someone who would have fallen ill unexposed too was not infected by a contact.
        by = np.where(luck[ill] < expit(logit[ill]), -1, first[ill])
        found.append((ill, np.append(source[met], -1)[by], np.append(1 * (lag == 0), 2)[by]))
        onset[ill], exposed[eta & at_risk] = t, 1
        counts[:, met] += [z, np.ones(len(z))]

    case, infector, route = (np.concatenate(each) for each in zip(*found, strict=True))
    names, order = np.append(data.ids.to_numpy(object), OUTSIDE), np.argsort(case)
    table = {
        "case": data.ids[case[order]],
        "source": names[infector[order]],
        "route": np.array(ROUTES)[route[order]],
    }
    spreading = pd.Series(design.mean_by_pair(*counts), labelled.contact_ids, name="spreader")
    return Outbreak(onset, pd.DataFrame(table), spreading, exposed, state)


def _exposure(
    rates: Rates, person: np.ndarray, z: np.ndarray, p: np.ndarray, dose: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Who is exposed in one period, and by which of these contacts, or −1. The first to arrive decides."""
    n, rule = rates.design.n_people, rates.rule
    if isinstance(rule, BetaRule):  # one contact decides, real or imaginary, whether they spread or not
        arrival, outside = rng.exponential(1 / dose), rng.exponential(1 / rule.a, n)
        deadline = rng.exponential(1 / rule.b, n)
        np.minimum.at(deadline, person[~z], arrival[~z])
        arrival[~z] = np.inf
    else:
        tau = -np.expm1(-np.exp(rates.weights.rule[0]) * dose)
        passes, arrival = np.flatnonzero(z & (rng.random(len(z)) < tau)), np.full(len(z), np.inf)
        # When in the period it happened, under the constant hazard that gives this contact's chance.
        chance = np.minimum((tau * p)[passes], 1 - 1e-15)
        arrival[passes] = np.log1p(-chance * rng.random(len(passes))) / np.log1p(-chance)
        outside, deadline = rng.exponential(1 / rates.rule.outside(rates.weights.rule), n), np.ones(n)
    earliest, first = outside.copy(), np.full(n, -1)
    arrived = np.flatnonzero(np.isfinite(arrival))
    np.minimum.at(earliest, person[arrived], arrival[arrived])
    winners = arrived[arrival[arrived] == earliest[person[arrived]]]
    first[person[winners]] = winners
    return earliest < deadline, first
