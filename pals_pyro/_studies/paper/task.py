"""The paper's synthetic task. Its appendix is unavailable, so the details here are this project's."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pals_pyro._data.contact_data import ContactData
from pals_pyro._errors import PalsError, require_count
from pals_pyro._studies.simulate import Simulation

_PEOPLE = 500
_BLOCKS = 10
_MARKERS = 5
_NOISE = 14  # with the markers and `susceptible`, 20 binary features


def simulate_paper_task(
    p_exposed: float = 0.8,
    p_susceptible: float = 0.5,
    *,
    within: float = 0.5,
    across: float = 0.01,
    clustering: float = 0.0,
    fidelity: float = 0.9,
    known: float = 0.0,
    seed: int = 0,
) -> tuple[Simulation, Simulation]:
    """Simulate a training and a test network of 500 people each, as in the paper's experiments.

    Half of the people spread, and a person is exposed when at least half of their contacts do. The log odds of
    infection are logit(p_exposed) if exposed and minus that if not, plus logit(p_susceptible) for the half of
    the people who are susceptible.

    Parameters
    ----------
    p_exposed, p_susceptible : float
        The paper's p(y|E) and p(y|S). 0.5 turns an effect off.
    within, across : float
        The chance of a contact inside one of the ten blocks, and between blocks.
    clustering : float
        From 0, where spreaders are spread evenly and so a person's features say nothing of their exposure,
        to 1, where they fill every other block.
    fidelity : float
        The chance that each of five marker features equals the spreader state.
    known : float
        The share of people whose spreader state is observed.
    seed : int
        For one seed, the other arguments change as little of the draw as they can.

    Returns
    -------
    train, test : Simulation
        Each has the `data` to fit or predict, and the true `spreader` and `exposed` states.
    """
    seed = require_count("seed", seed, 0)
    for name, value in {
        "within": within,
        "across": across,
        "clustering": clustering,
        "fidelity": fidelity,
        "known": known,
    }.items():
        if not (isinstance(value, Real) and 0 <= value <= 1):
            raise PalsError(f"{name} must be a number from 0 to 1, not {value!r}.")
    for name, value in {"p_exposed": p_exposed, "p_susceptible": p_susceptible}.items():
        if not (isinstance(value, Real) and 0 < value < 1):
            raise PalsError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")

    def draw(rng: np.random.Generator) -> Simulation:
        block = np.arange(_PEOPLE) * _BLOCKS // _PEOPLE
        upper = np.triu(rng.random((_PEOPLE, _PEOPLE)) < np.where(block[:, None] == block, within, across), 1)
        contacts = upper | upper.T
        spreads = rng.random(_PEOPLE) < 0.5 + clustering * (block % 2 - 0.5)
        markers = spreads[:, None] == (rng.random((_PEOPLE, _MARKERS)) < fidelity)
        others = rng.random((_PEOPLE, 1 + _NOISE)) < 0.5
        degree = contacts.sum(axis=1)
        exposed = (2 * contacts[:, spreads].sum(axis=1) >= degree) & (degree > 0)
        risk = expit((2 * exposed - 1) * logit(p_exposed) + others[:, 0] * logit(p_susceptible))
        names = [
            *(f"marker{k + 1}" for k in range(_MARKERS)),
            "susceptible",
            *(f"noise{k + 1}" for k in range(_NOISE)),
        ]
        data = ContactData.from_arrays(
            np.hstack([markers, others]),
            contacts,
            rng.random(_PEOPLE) < risk,
            observed_spreader=np.where(rng.permutation(_PEOPLE) < round(known * _PEOPLE), spreads, np.nan),
            feature_names=names,
        )
        person, contact = contacts.nonzero()
        pairs = pd.MultiIndex.from_arrays([person, contact], names=["id", "contact"])
        return Simulation(
            data,
            pd.Series(spreads[contact].astype(int), pairs, name="spreader"),
            pd.Series(exposed.astype(int), data.ids, name="exposed"),
            pd.Series(spreads.astype(float), data.ids, name="spreader"),
            None,
        )

    train, test = np.random.default_rng(seed).spawn(2)
    return draw(train), draw(test)
