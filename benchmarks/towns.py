"""A simulated town with silent infections. It shares no code with the package, and its infectiousness is no gamma."""

from typing import NamedTuple

import numpy as np
import pandas as pd

DAYS, INCUBATION, SENSITIVITY = 60, (1, 5), 0.8
_CHANCE = 0.05
_OTHERS = 6
_MEET = 0.25


class Town(NamedTuple):
    people: pd.DataFrame  # the line list
    contacts: pd.DataFrame  # the meetings outside the home
    tests: pd.DataFrame
    meetings: pd.DataFrame  # all of them, once in each direction
    truth: (
        pd.DataFrame
    )  # the day on which each person `caught` it, their `source`, and their `last` infectious day


def town(seed: int, size: int = 2_000, ill: float = 0.5, lockdown: int | None = None) -> Town:
    """Each infection is evenly infectious for 5 to 9 days, from the next day. A `lockdown` cuts that to a tenth."""
    rng, everyone = np.random.default_rng(seed), np.arange(size)
    home = np.repeat(everyone, rng.choice([1, 2, 3, 4, 5], size, p=[0.1, 0.25, 0.2, 0.3, 0.15]))[:size]
    at_home = np.vstack(
        [np.column_stack([everyone[k:], everyone[:-k]])[home[k:] == home[:-k]] for k in range(1, 5)]
    )
    others = np.unique(np.sort(rng.integers(0, size, (size * _OTHERS // 2, 2))), axis=0)
    others = others[home[others[:, 0]] != home[others[:, 1]]]
    caught, source = np.full(size, np.inf), np.full(size, -1)
    caught[rng.choice(size, 15 * size // 2_000, replace=False)] = 0
    lasts, listed, meetings = rng.integers(5, 10, size), [], []
    for day in range(1, DAYS + 1):
        met = others[rng.random(len(others)) < _MEET]
        pairs = rng.permutation(np.vstack([at_home, met, at_home[:, ::-1], met[:, ::-1]]))
        giver, taker = pairs.T
        chance = _CHANCE * (0.1 if lockdown is not None and day > lockdown else 1)
        infectious = (caught < day) & (day <= caught + lasts)
        passed = infectious[giver] & np.isinf(caught[taker]) & (rng.random(len(pairs)) < chance)
        caught[taker[passed]], source[taker[passed]] = day, giver[passed]
        listed.append(np.column_stack([met, np.full(len(met), day)]))
        meetings.append(np.column_stack([pairs, np.full(len(pairs), day)]))
    onset = np.where(
        rng.random(size) < ill, caught + rng.integers(INCUBATION[0], INCUBATION[1] + 1, size), np.inf
    )
    day = np.repeat(np.arange(1, DAYS + 1), size // 200)
    tested = rng.integers(0, size, len(day))
    found = (caught[tested] < day) & (day <= (caught + lasts)[tested]) & (rng.random(len(day)) < SENSITIVITY)
    return Town(
        pd.DataFrame(
            {
                "id": everyone,
                "home": home,
                "entry": 0,
                "exit": DAYS,
                "onset": np.where(onset <= DAYS, onset, np.nan),
            }
        ),
        pd.DataFrame(np.vstack(listed), columns=["source", "target", "day"]),
        pd.DataFrame({"id": tested, "time": day, "result": found.astype(int)}),
        pd.DataFrame(np.vstack(meetings), columns=["source", "target", "day"]),
        pd.DataFrame({"caught": caught, "source": source, "last": caught + lasts}),
    )
