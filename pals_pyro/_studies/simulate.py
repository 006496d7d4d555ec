"""Draws from the model, with the true states kept."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from pals_pyro._data.contact_data import ContactData, events_of
from pals_pyro._data.contacts.links import KIND
from pals_pyro._data.times.events import NEVER
from pals_pyro._design.settings import has_paths, is_per_person
from pals_pyro._design.standardise import standardise
from pals_pyro._errors import PalsError, require_count
from pals_pyro._io.writing import output_folder, write_table
from pals_pyro._pals import PALS, require_model
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._studies import carriage, outbreak, silent
from pals_pyro._weights import Weights

_SHARES = {"cough": 0.4, "antibiotics": 0.3, "treated": 0.3, "vaccinated": 0.5, "smoker": 0.2}
_OUTBREAK = Weights(
    spreader_intercept=-2.0,
    spreader={
        "age": 0.0,
        "cough": 3.0,
        "antibiotics": 2.0,
        "treated": -2.5,
        "vaccinated": 0.0,
        "smoker": 0.0,
    },
    susceptibility_intercept=-3.5,
    susceptibility={
        "age": 0.02,
        "cough": 0.0,
        "antibiotics": 0.0,
        "treated": 0.0,
        "vaccinated": -0.7,
        "smoker": 0.0,
    },
    exposure=4.0,
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the states behind them.

    Attributes
    ----------
    data : ContactData
    contact_spreader : pandas.Series, shape (E,)
        The true z of each contact.
    exposed : pandas.Series, shape (N,)
        The true eta.
    spreader : pandas.Series, shape (N,)
        Each person's one state. Where contacts have states of their own, only a tested person has one.
    weights : Weights or None
        The true weights, where the data were drawn from the model.
    infectors : pandas.DataFrame or None
        With `periods`: each `case`, their true `source` and its `route`, as in `Fit.likely_sources`.
        `contact_spreader` is then the share of periods with z = 1, and `exposed` is whether eta was ever 1.
    timeline : pandas.DataFrame or None
        With states that change: the true `spreader` and `caught`, by `id` and `time`. `spreader` and `exposed` are
        then whether each person ever carried and ever caught it, `infectors` has every acquisition, and
        `contact_spreader` is empty.
    """

    data: ContactData
    contact_spreader: pd.Series
    exposed: pd.Series
    spreader: pd.Series
    weights: Weights | None
    infectors: pd.DataFrame | None = None
    timeline: pd.DataFrame | None = None
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `people.csv` and `contacts.csv` (undirected), with `true_people.csv` and `true_contacts.csv`.

        With `periods`, `people.csv` is a line list that needs no other file, and there is `true_infectors.csv` too.
        With states that change it writes `people.csv`, `tests.csv`, `true_timeline.csv` and `true_infectors.csv`, and
        for carriage `stays.csv`.
        """
        if self.timeline is not None:
            with output_folder(folder) as staging:
                for name, table in (
                    self._tables | {"true_timeline": self.timeline, "true_infectors": self.infectors}
                ).items():
                    write_table(table, staging / f"{name}.csv")
            return
        data, pairs = self.data, sparse.triu(self.data.contacts, format="coo")
        people = pd.DataFrame(data.features).rename(
            columns=lambda name: f"x{name}" if isinstance(name, int) else name
        )
        people.insert(0, "id", data.ids)
        if not np.isnan(data.observed_spreader).all():
            people["test"] = pd.array(data.observed_spreader, "Int64")
        people["infected"] = data.outcome.astype(int)
        contacts = pd.DataFrame({"source": data.ids[pairs.row], "target": data.ids[pairs.col]})
        if (events := events_of(data)) is not None:
            onset = pd.array(np.where(np.isinf(events.onset), np.nan, events.onset), "Int64")
            people = pd.concat([people.drop(columns="infected"), data.extra], axis=1).assign(onset=onset)
            links = events.links.take(events.links.source < events.links.target)
            contacts = pd.DataFrame({"source": links.source, "target": links.target}).join(
                links.features[KIND]
            )
        with output_folder(folder) as staging:
            write_table(people, staging / "people.csv")
            write_table(contacts, staging / "contacts.csv")
            if self.infectors is not None:
                write_table(self.infectors, staging / "true_infectors.csv")
            truth = pd.concat([self.spreader.astype("Int64"), self.exposed], axis=1)
            write_table(truth.reset_index(), staging / "true_people.csv")
            states = self.contact_spreader.rename_axis(["target", "source"]).reset_index()
            write_table(states[["source", "target", "spreader"]], staging / "true_contacts.csv")


def simulate(
    people: int = 1_000,
    *,
    contacts: float | None = None,
    weights: Weights | None = None,
    model: PALS | None = None,
    tested: float = 0.0,
    one_state: bool = False,
    periods: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Draw features, a random undirected network, and then states and outcomes from the model.

    Parameters
    ----------
    people : int
    contacts : float, optional
        The mean number of contacts of a person. By default 6, or on a ward 11.
    weights : Weights, optional
        With weights, the features are standard normal, one per weight; both sides need the same ones.
        By default it is an outbreak with six named features.
    model : PALS, optional
        Gives the exposure rule and the accuracy of the tests. With `states="per_person"` it sets `one_state`.
        With `states="carriage"` it draws a hospital: full wards with about `people` admissions in `periods` days, by
        default 300, and swabs on admission and weekly. Its features are yes or no. With `states="infection"` it draws
        households and workplaces for 60 days, in which half of the infections are silent and 1% are tested each day.
    tested : float
        The share of people whose spreader state is tested.
    one_state : bool
        Give each person one spreader state, instead of one per contact as the paper's model does.
    periods : int, optional
        Follow an outbreak for this many periods, and record the onsets. The network is then one of households
        and workplaces, and the default rule is "any".
    seed : int
    """
    people = require_count("people", people, 2)
    seed = require_count("seed", seed, 0)
    on_wards = require_model(model).states == "carriage"
    contacts = (11 if on_wards else 6.0) if contacts is None else contacts
    if not 0 <= contacts <= people - 1:
        raise PalsError(
            f"contacts must be from 0 to {people - 1}, one fewer than the people, not {contacts}."
        )
    if not 0 <= tested <= 1:
        raise PalsError(f"tested is a share of the people: give a value from 0 to 1, not {tested}.")
    rng, one_state = np.random.default_rng(seed), one_state or is_per_person(require_model(model))
    if model is not None and has_paths(model):
        if tested or one_state:
            raise PalsError(
                "With states that change, people have paths and dated tests. Leave out tested and one_state."
            )
        days = require_count("periods", (300 if on_wards else 60) if periods is None else periods)
        if on_wards:
            weights = weights or carriage.WEIGHTS
            tables, timeline, infectors = carriage.draw_wards(
                people, round(contacts) + 1, days, weights, model, rng
            )
        else:
            weights = weights or silent.default_weights(model)
            tables, timeline, infectors = silent.draw_town(people, contacts, days, weights, model, rng)
        options: dict[str, Any] = {} if on_wards else silent.COLUMNS
        data = ContactData.from_tables(
            tables["people"], stays=tables.get("stays"), tests=tables["tests"], **options
        )
        ever = timeline.groupby("id").max()
        return Simulation(
            data,
            pd.Series(dtype=float),
            ever["caught"].rename("exposed"),
            ever["spreader" if on_wards else "caught"].rename("spreader"),
            weights,
            infectors,
            timeline,
            tables,
        )
    if weights is None:
        columns = {name: rng.binomial(1, share, people) for name, share in _SHARES.items()}
        features = pd.DataFrame({"age": rng.integers(18, 90, people), **columns})
    else:
        features = pd.DataFrame(
            rng.standard_normal((people, len(weights.spreader))), columns=weights.spreader.index
        )
    if periods is not None:
        model, periods = require_model(model or PALS("any")), require_count("periods", periods)
        weights = weights or outbreak.default_weights(_OUTBREAK, model, periods)
        line_list = outbreak.groups(people, contacts, rng).assign(entry=0, exit=periods)
        return _over_time(features, line_list, weights, model, rng, rng.random(people) < tested, one_state)
    data = ContactData.from_arrays(features, random_network(people, contacts, rng))
    return draw_states(
        data, weights or _OUTBREAK, require_model(model), rng, tested=tested, one_state=one_state
    )


def _over_time(
    features: pd.DataFrame,
    line_list: pd.DataFrame,
    weights: Weights,
    model: PALS,
    rng: np.random.Generator,
    tested: np.ndarray,
    one_state: bool,
) -> Simulation:
    features = features.rename(columns=lambda name: f"x{name}" if isinstance(name, int) else name)
    line_list = pd.concat([features, line_list], axis=1).assign(id=features.index, onset=np.nan, test=np.nan)

    def read() -> ContactData:
        data = ContactData.from_tables(
            line_list,
            features=list(features),
            observed_spreader="test",
            share=outbreak.GROUPS,
            onset="onset",
            entry="entry",
            exit="exit",
        )
        return replace(data, notes=())

    drawn = outbreak.draw_outbreak(read(), weights, model, rng, settled := tested | one_state)
    line_list["onset"] = np.where(drawn.onset == NEVER, np.nan, drawn.onset)
    line_list["test"] = np.where(tested, _results(drawn.state, model, rng), np.nan)
    data = read()
    return Simulation(
        data,
        drawn.contact_spreader,
        pd.Series(drawn.exposed, data.ids, name="exposed"),
        pd.Series(np.where(settled, drawn.state, np.nan), data.ids, name="spreader"),
        weights,
        drawn.infectors,
    )


def _results(state: np.ndarray, model: PALS, rng: np.random.Generator) -> np.ndarray:
    """What a test of each state would show."""
    if model.sensitivity == model.specificity == 1:
        return state
    return 1 * (rng.random(len(state)) < np.where(state == 1, model.sensitivity, 1 - model.specificity))


def random_network(people: int, contacts: float, rng: np.random.Generator) -> sparse.csr_array:
    """A symmetric contact matrix with `contacts` a person on average, all pairs being equally likely."""
    pairs = rng.choice(people * (people - 1) // 2, round(people * contacts / 2), replace=False, shuffle=False)
    # Pairs are numbered along the lower triangle.
    larger = ((1 + np.sqrt(1 + 8 * pairs)) // 2).astype(np.int64)
    half = sparse.csr_array(
        (np.ones(len(pairs)), (larger, pairs - larger * (larger - 1) // 2)), (people, people)
    )
    return half + half.T


def draw_states(
    data: ContactData,
    weights: Weights,
    model: PALS,
    rng: np.random.Generator,
    *,
    tested: float = 0.0,
    one_state: bool = False,
) -> Simulation:
    """Draw states and outcomes for the features and contacts in `data`."""
    design, vector = standardise(model, data, weights)
    parts, network = design.packing.split(vector), design.network
    p = expit(design.spreader_logit(parts))
    state, is_tested = rng.binomial(1, p), rng.random(len(p)) < tested
    settled = is_tested | one_state
    z = np.where(settled[network.row], state[network.row], rng.binomial(1, p[network.row]))
    eta = rng.binomial(1, design.rule.exposure(z.astype(float), network, parts.rule).r)
    y = rng.binomial(1, expit(design.susceptibility_logit(parts) + parts.w_e * eta))
    return Simulation(
        replace(
            data,
            outcome=y.astype(float),
            observed_spreader=np.where(is_tested, _results(state, model, rng), np.nan),
        ),
        pd.Series(z, LabelledDesign.of(data, design).contact_ids, name="spreader"),
        pd.Series(eta, data.ids, name="exposed"),
        pd.Series(np.where(settled, state, np.nan), data.spreader_ids, name="spreader"),
        weights,
    )
