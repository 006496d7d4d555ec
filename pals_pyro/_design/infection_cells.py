"""From a line list to the cells of an `InfectionDesign`, and what is known in them."""

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.times.events import NEVER, EventTimes, Presence
from pals_pyro._design.infection import LineList
from pals_pyro._design.path_cells import cells_of, keys_in, keys_of
from pals_pyro._design.paths import Cells


def infection_cells(
    data: ContactData, events: EventTimes, incubation: int, lasts: int
) -> tuple[Cells, LineList]:
    """People have cells from the longest `incubation` before each entry, test or onset. The contacts have no kinds yet.

    An exit ends no contact, so cells go on after it while the person could still infect someone who is followed.
    """
    n_people, tests, links = data.n_people, events.tests, events.links
    everyone = np.arange(n_people)
    onset = events.period_of(events.onset)
    end = int(events.period_of(events.end))
    followed = (
        events.followed_periods if tests else Presence(everyone, events.first - 1, events.followed_until)
    )
    followed = Presence(*(each[followed.start <= followed.end] for each in followed))
    tested = (tests.person, events.period_of(tests.time)) if tests else (everyone[:0], onset[:0])
    ill = np.flatnonzero(onset < NEVER)
    person = np.concatenate([followed.person, tested[0], ill])
    first, last = (np.concatenate([each, tested[1], onset[ill]]) for each in followed[1:])

    exit, reach = np.full((2, max(n_people, links.target.max(initial=0) + 1)), -NEVER)
    np.maximum.at(exit, followed.person, followed.end)
    in_crowd = links.target >= n_people
    np.maximum.at(exit, links.target[in_crowd], exit[links.source[in_crowd]])
    np.maximum.at(reach, links.source, np.minimum(events.period_of(links.end), exit[links.target]))
    cells = cells_of(Presence(person, first - incubation, reach[person].clip(last, last + lasts)))

    keys, entries = keys_of(*cells[:2]), slice(len(person) - len(ill))
    at_risk = keys_in(Presence(followed.person, followed.start + 1, followed.end))
    arriving = keys_in(Presence(person[entries], first[entries] - incubation, first[entries]))
    is_at_risk = np.isin(everyone, followed.person[followed.start < followed.end])
    known = ~data.auxiliary & np.where(onset < NEVER, np.isin(keys_of(everyone, onset), at_risk), is_at_risk)
    catches = (known | (onset == NEVER))[cells.person]
    return cells, LineList(
        np.isin(keys, at_risk) & catches,
        np.isin(keys, np.setdiff1d(arriving, at_risk)) & catches,
        onset,
        np.where(known, np.where(onset < NEVER, 1.0, data.outcome), np.nan),
        exit[:n_people],
        end,
        np.empty(0, int),
        [],
    )
