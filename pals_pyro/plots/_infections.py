"""What the epidemic curve and the transmission tree show of a fit with silent infections."""

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.times.events import NEVER
from pals_pyro._results.fit import Fit, answers_of, keeping_answers
from pals_pyro._results.paths.posterior import caught_by_cell

_LIKELY = 0.2  # the least chance at which a hidden person is drawn as someone's source


def counts_by_period(fit: Fit, data: ContactData) -> tuple[int, np.ndarray, np.ndarray]:
    """The first period; and from it on the onsets, and the other infections by when they would have led to one."""
    with keeping_answers(fit, data):
        design, caught = answers_of(fit, data).design, caught_by_cell(fit.posterior(data))
    (person, period, *_), (low, high), onset = design.cells, design.incubation, design.line_list.onset
    onsets, start, stop = onset[onset < NEVER], period.min(), period.max()
    infections = np.bincount(period - start, caught * (onset[person] == NEVER))
    hidden = np.convolve(infections, (np.arange(high + 1) >= low) / (high - low + 1))
    first = onsets.min(initial=0)
    shown = slice(first - start, stop - start)
    return first, np.bincount(onsets - start, minlength=len(hidden))[shown], hidden[shown]


def likeliest_links(fit: Fit, data: ContactData) -> tuple[np.ndarray, ...]:
    """For each person: when they were infected, or inf if they are not drawn; their route, source and its chance.

    Those who fell ill or tested positive are drawn, and in turn each hidden person who is likely to be a source.
    """
    with keeping_answers(fit, data):
        answers, caught = answers_of(fit, data), caught_by_cell(fit.posterior(data))
    design, table = answers.design, answers.infectors
    person, period, *_ = design.cells
    infected = np.bincount(person, caught, design.n_people)
    time = np.bincount(person, caught * period, design.n_people) / np.maximum(infected, 1e-300)
    case, source = table["case"].to_numpy(), table["source"].to_numpy()
    table = table.assign(chance=table["p_source"] / np.bincount(case, table["p_source"])[case])
    is_likely = design.is_seen[source] | (table["chance"] >= _LIKELY)
    table = table[(source < 0) | (is_likely & (time[source] < time[case]))]
    best = table.sort_values("chance", ascending=False, kind="stable").drop_duplicates("case")

    parent, chance, shown = np.full(design.n_people, -1), np.zeros(design.n_people), design.is_seen.copy()
    parent[best["case"]], chance[best["case"]] = best["source"], best["chance"]
    for each in np.argsort(-time, kind="stable"):
        shown[parent[each]] |= shown[each] & (parent[each] >= 0)
    kinds = {"unseen": ~design.is_seen, "unknown": design.is_source, "unclear": (parent < 0) & (chance < 0.5)}
    kinds |= {"outside": parent < 0, "case": design.is_case[parent]}
    route = np.select(list(kinds.values()), list(kinds), "hidden")
    return np.where(shown, design.origin + answers.axis.period * time, np.inf), route, parent, chance
