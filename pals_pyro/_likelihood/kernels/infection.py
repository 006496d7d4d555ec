"""Compiled Gibbs steps for silent infections: a draw of everyone's time of infection, and the weights' log density.

`caught[i]` is the cell in which person i was infected, or the end of their cells if they never were. `g[lag]` is the
profile. A pool's load is the sum of exp(u·x_j) · g(t − s_j) over those who give to it.
"""

import math
from typing import NamedTuple

import numpy as np

from pals_pyro._compiled import compiled, inner
from pals_pyro._likelihood.kernels.paths import Arrays, expm1, gradient_of, rates_of

_FURTHEST = 1e200  # a likelihood ratio


class Clues(NamedTuple):
    """What an `InfectionDesign` adds to `Arrays`."""

    person: np.ndarray  # (C,)
    period: np.ndarray  # (C,)
    giver: np.ndarray  # for each of `gives`, its cell's position among the person's own
    takers: np.ndarray  # each pool's cells, in its `room`
    on_record: np.ndarray  # (C,)
    is_ill: np.ndarray  # (N,), but for sources
    is_seen: np.ndarray  # (N,), ill, a source or positive
    spans: (
        np.ndarray
    )  # (N, 2), the first and the stop of the cells in which each person can have been infected
    n_outside: int  # the rows of `predictors` that are hazards from outside
    runs: (
        np.ndarray
    )  # (R, 4): a person, the first and the stop of some cells, and where their hazards from outside begin


# The pools that have a load, each with a slot. A row for each gift: the slot, the giver, the lag and the
# times. A row for each taker at risk: the slot, its β, the person and whether they caught it. And the number of slots.
Tally = tuple[np.ndarray, np.ndarray, int]


@inner
def _survival(x: float) -> float:
    """exp(−x), as plain arithmetic, which the processor can do for several x at once."""
    y = -min(x, 600.0) / 8192
    y = y + y * y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y / 5040)))))
    y += 1
    for _ in range(13):
        y *= y
    return y


@compiled
def sweep(
    a: Arrays,
    b: Clues,
    vector: np.ndarray,
    g: np.ndarray,
    uniforms: np.ndarray,
    least: float,
    caught: np.ndarray,
    chains: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Draw the time of infection of each person in turn, given everyone else's.

    Most people are uninfected and stay so. Each of those is drawn only with the chance `least` plus their hazard from
    contacts, and to be fair "never" is weighed by that same chance. At 1, `chains` gets what each was drawn from.
    """
    starts, outside_at, transmission_at, room = a.starts, a.outside_at, a.transmission_at, a.room
    give_ends, given_to, times = a.gives
    take_ends, taken_from = a.takes
    tested, kind, positive = a.results
    _, period, giver, _, on_record, is_ill, is_seen, spans, _, _ = b
    own_at, spreader_at, false_positive = a.susceptibility_at, a.spreader_at, a.false_positive
    # For each pool: β times its load; β times the susceptibility of the takers who escape; and how many don't. Those
    # are `listed`.
    rates, (force, takers, listed) = rates_of(a, vector), work
    force[:], takers[:] = 0.0, 0.0
    longest, added, share = np.diff(starts).max(), np.zeros(len(caught)), rates[a.chances_at]
    pressure, evidence = np.zeros(longest + len(g)), np.empty(longest)
    # Running totals over one person's gives and takes, whose differences are the sums in each cell.
    given = np.zeros(np.diff(give_ends[starts]).max() + 1)
    taken = np.zeros(np.diff(take_ends[starts]).max() + 1)
    met = np.empty(len(given), np.uint32)

    def give(i: int, sign: float) -> None:
        s, amount = caught[i], sign * rates[spreader_at[i]]
        for e in range(give_ends[s], give_ends[min(s + len(g), starts[i + 1])]):
            p = given_to[e]
            force[p] = max(
                force[p] + rates[transmission_at[p]] * amount * times[e] * g[starts[i] + giver[e] - s], 0.0
            )

    def take(i: int, first: int, sign: float) -> None:
        s, own = caught[i], sign * rates[own_at[i]]
        for e in range(take_ends[first], take_ends[s]):
            takers[taken_from[e], 0] += own * rates[transmission_at[taken_from[e]]]
        for e in range(take_ends[s], take_ends[min(s + 1, starts[i + 1])]):
            p = taken_from[e]
            last = room[p] + int(takers[p, 1] + min(sign, 0.0))
            takers[p, 1] += sign
            if sign > 0:
                listed[last] = i
            for k in range(room[p], last):
                if listed[k] == i:
                    listed[k] = listed[last]

    for i in range(len(caught)):
        give(i, 1.0)
        take(i, starts[i], 1.0)

    for i in range(len(caught)):
        first = spans[i, 0]
        stop = min(spans[i, 1] + len(g), starts[i + 1])
        infectivity = rates[spreader_at[i]]
        size = stop - first
        never = 1.0 - is_ill[i]
        first_give = give_ends[first]
        first_take = take_ends[first]
        give(i, -1.0)
        total = 0.0
        for e in range(first_take, take_ends[stop]):
            taken[e - first_take + 1] = total = total + force[taken_from[e]]
        visit = min(least + is_seen[i] + rates[own_at[i]] * total, 1.0)
        if caught[i] == starts[i + 1] and uniforms[i, 1] > visit:
            continue
        take(i, first, -1.0)

        # 1. For each time of infection: their own onset, or lack of one, and the contacts who escaped them.
        total, n_met = 0.0, 0
        for e in range(first_give, give_ends[stop]):
            given[e - first_give + 1] = total = total + times[e] * takers[given_to[e], 0]
            if takers[given_to[e], 1]:
                met[n_met] = e
                n_met += 1
        pressure[size : size + len(g)], evidence[:size] = 0.0, 0.0
        for s in range(size):
            pressure[s] = (
                given[give_ends[first + s + 1] - first_give] - given[give_ends[first + s] - first_give]
            )
        for lag in range(1, len(g)):
            weight, later = infectivity * g[lag], pressure[lag:]
            for s in range(size):
                evidence[s] += weight * later[s]
        shown = on_record[first:stop]
        for s in range(size):
            evidence[s] = _survival(evidence[s]) * (never + (1 - 2 * never) * share * shown[s])
        # 2. How much likelier it makes the infections of the other contacts. Two people may meet in several pools.
        for e in met[:n_met]:
            p = given_to[e]
            for j in listed[room[p] : room[p] + int(takers[p, 1])]:
                added[j] += times[e] * rates[transmission_at[p]] * infectivity * rates[own_at[j]]
        for e in met[:n_met]:
            p, now = given_to[e], starts[i] + giver[e] - first
            for j in listed[room[p] : room[p] + int(takers[p, 1])]:
                if added[j]:
                    without = rates[outside_at[caught[j]]]
                    for k in range(take_ends[caught[j]], take_ends[caught[j] + 1]):
                        without += force[taken_from[k]]
                    odds = 1 / expm1(without * rates[own_at[j]])
                    for s in range(max(now - len(g) + 1, 0), now):
                        if evidence[s]:
                            evidence[s] = min(
                                evidence[s] * (1 - odds * expm1(-added[j] * g[now - s])), _FURTHEST
                            )
                    added[j] = 0.0
        # 3. Their tests.
        for k in range(a.first_test[i], a.first_test[i + 1]):
            wrong = false_positive[kind[k]]
            more = (rates[a.chances_at + 1 + kind[k]] - wrong) / (wrong if positive[k] else wrong - 1)
            for s in range(min(tested[k] - first, size)):
                lag = period[tested[k]] - period[first + s]
                if lag < len(g):
                    evidence[s] = min(evidence[s] * (1 + more * g[lag]), _FURTHEST)
        # 4. Their own hazard. From the last period back, the chance of catching it then if not before.
        total, never, own = never * visit, never * visit, rates[own_at[i]]
        for c in range(stop - 2, first - 1, -1):
            hazard = rates[outside_at[c]] + (
                taken[take_ends[c + 1] - first_take] - taken[take_ends[c] - first_take]
            )
            chance = min(-expm1(-own * hazard), 1 - 1e-15)
            total, never = (1 - chance) * total + chance * evidence[c - first], (1 - chance) * never
            evidence[c - first] = chance * evidence[c - first] / total if total else 0.0
        for c in range(first + 1, stop if least == 1 else 0):
            chains[c, 0] = evidence[c - 1 - first]

        # 5. Whether they were infected changes as often as it fairly can (Metropolis). When, is a plain draw.
        odds = (total - never) / never
        is_infected = uniforms[i, 0] < (odds if caught[i] == starts[i + 1] else 1 - 1 / odds)
        caught[i], left = starts[i + 1], 1.0
        for s in range(size - 1 if is_infected else 0):
            left *= 1 - evidence[s]
            if 1 - left > uniforms[i, 2] * (1 - never / total):
                caught[i] = first + s
                break
        give(i, 1.0)
        take(i, first, 1.0)


@compiled
def tally(a: Arrays, b: Clues, lags: int, caught: np.ndarray) -> Tally:
    """All that `log_joint` needs of the contacts, for a profile of up to so many `lags`."""
    (give_ends, given_to, times), starts, room, person, takers = a.gives, a.starts, a.room, b.person, b.takers
    gives, takes = np.empty((len(given_to), 4), np.uint32), np.empty((len(takers), 4), np.uint32)
    slot, n_gives, n_takes, n_slots = np.zeros(len(room), np.uint32), 0, 0, 0
    for i in np.flatnonzero(caught < starts[1:]):
        for e in range(give_ends[caught[i] + 1], give_ends[min(caught[i] + lags, starts[i + 1])]):
            p = given_to[e]
            if not slot[p]:
                slot[p] = n_slots = n_slots + 1
                for k in range(room[p], room[p + 1]):
                    j = person[takers[k]]
                    takes[n_takes, 0], takes[n_takes, 1] = n_slots, a.transmission_at[p]
                    takes[n_takes, 2], takes[n_takes, 3] = j, takers[k] == caught[j]
                    n_takes += takers[k] <= caught[j]
            gives[n_gives, 0], gives[n_gives, 1] = slot[p], i
            gives[n_gives, 2], gives[n_gives, 3] = starts[i] + b.giver[e] - caught[i], times[e]
            n_gives += 1
    return gives[:n_gives].copy(), takes[:n_takes].copy(), n_slots + 1


@inner
def _forces(
    a: Arrays, rates: np.ndarray, g: np.ndarray, tallied: Tally, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the people who `counts`: each slot's load, and Σ β · load for each person as they were infected."""
    (gives, takes, n_slots), spreader_at = tallied, a.spreader_at
    load, force = np.zeros(n_slots), np.zeros(len(counts))
    for k in range(len(gives)):
        load[gives[k, 0]] += (
            counts[gives[k, 1]] * rates[spreader_at[gives[k, 1]]] * g[gives[k, 2]] * gives[k, 3]
        )
    for k in range(len(takes)):
        if takes[k, 3]:
            force[takes[k, 2]] += rates[takes[k, 1]] * load[takes[k, 0]]
    return load, force


@compiled
def routes(
    a: Arrays, vector: np.ndarray, g: np.ndarray, caught: np.ndarray, tallied: Tally, is_case: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What each infected person felt as they caught it: from cases, from others, and from outside."""
    rates = rates_of(a, vector)
    outside = rates[a.outside_at[np.minimum(caught, len(a.outside_at) - 1)]]
    return _forces(a, rates, g, tallied, is_case)[1], _forces(a, rates, g, tallied, 1 - is_case)[1], outside


@compiled
def log_joint(
    a: Arrays, b: Clues, vector: np.ndarray, g: np.ndarray, caught: np.ndarray, tallied: Tally
) -> tuple[float, np.ndarray, np.ndarray]:
    """log p(paths, onsets, results | weights), up to a constant; its gradient at a fixed g; and its gradient by g."""
    (tested, kind, positive), (gives, takes, n_slots), own_at = a.results, tallied, a.susceptibility_at
    rates, period, runs, spreader_at = rates_of(a, vector), b.period, b.runs, a.spreader_at
    total = 0.0
    slopes = np.zeros(len(rates))
    by_g = np.zeros(len(g))
    load, force = _forces(a, rates, g, tallied, np.ones(len(caught)))
    by_load, by_hazard = np.zeros(n_slots), np.zeros(len(caught))

    # The infected catch it, fall ill or don't, and are tested.
    for i in np.flatnonzero(caught < a.starts[1:]):
        s, share, outside_at = caught[i], rates[a.chances_at], a.outside_at[caught[i]]
        chance = -expm1(-rates[own_at[i]] * (rates[outside_at] + force[i]))
        by_hazard[i] = 1 / chance - 1
        for at in (own_at[i], outside_at):
            slopes[at] += by_hazard[i] * rates[own_at[i]] * rates[outside_at]
        shown = share if b.is_ill[i] else 1 - share * b.on_record[s]
        total += math.log(chance * shown)
        slopes[a.chances_at] += (1.0 if b.is_ill[i] else -b.on_record[s]) / shown
        for k in range(a.first_test[i], a.first_test[i + 1]):
            lag = period[tested[k]] - period[s]
            wrong = a.false_positive[kind[k]]
            at = a.chances_at + 1 + kind[k]
            if 0 < lag < len(g):
                without = wrong if positive[k] else wrong - 1
                ratio = 1 + (rates[at] - wrong) * g[lag] / without
                total += math.log(ratio)
                slopes[at] += g[lag] / without / ratio
                by_g[lag] += (rates[at] - wrong) / without / ratio
    slopes[a.n_hazards :] *= rates[a.n_hazards :] * (1 - rates[a.n_hazards :])

    # Until then, everyone escapes the risk from outside
    passed = np.cumsum(rates[: b.n_outside])
    exposed = np.zeros(len(passed) + 1)
    for k in range(len(runs)):
        i, at = runs[k, 0], runs[k, 3]
        count = min(runs[k, 2], caught[i]) - runs[k, 1]
        if count > 0:
            hazard = rates[own_at[i]] * (passed[at + count - 1] - passed[at] + rates[at])
            total -= hazard
            slopes[own_at[i]] -= hazard
            exposed[at] += rates[own_at[i]]
            exposed[at + count] -= rates[own_at[i]]
    slopes[: len(passed)] -= np.cumsum(exposed[:-1]) * rates[: len(passed)]
    # and their contacts.
    for k in range(len(takes)):
        slot, at, j = takes[k, 0], takes[k, 1], takes[k, 2]
        unit = rates[own_at[j]] * rates[at] * (by_hazard[j] if takes[k, 3] else -1.0)
        total += 0.0 if takes[k, 3] else unit * load[slot]
        by_load[slot] += unit
        slopes[own_at[j]] += unit * load[slot]
        slopes[at] += unit * load[slot]
    for k in range(len(gives)):
        slope = by_load[gives[k, 0]] * rates[spreader_at[gives[k, 1]]] * gives[k, 3]
        slopes[spreader_at[gives[k, 1]]] += slope * g[gives[k, 2]]
        by_g[gives[k, 2]] += slope
    return total, gradient_of(a, slopes, len(vector)), by_g
