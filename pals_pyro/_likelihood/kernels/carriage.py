"""Compiled Gibbs steps for carriage: a draw of every path, and the log density of the weights given the paths."""

import math

import numpy as np

from pals_pyro._chains import normalise
from pals_pyro._compiled import compiled
from pals_pyro._likelihood.kernels.paths import Arrays, expm1, gradient_of, rates_of

_FURTHEST = 1e100  # a likelihood ratio; past it, one of a cell's two states would round to 0


# A hazard is a sum of terms, each a susceptibility times α or β. These say which term each cell has from outside, and
# which each of `takes` has, and then where each term's two rates are.
Terms = tuple[np.ndarray, ...]
# How often each chance came up 0 and 1, how often each term was escaped, and the person and cell of each other move.
Tally = tuple[np.ndarray, np.ndarray, np.ndarray]


@compiled
def sweep(
    a: Arrays,
    vectors: np.ndarray,
    order: np.ndarray,
    z: np.ndarray,
    carriers: np.ndarray,
    chains: np.ndarray,
    uniforms: np.ndarray,
) -> float:
    """Draw each person's whole path in this `order`, given everyone else's.

    It changes `z` (C,) and each pool's number of `carriers`, and leaves in `chains` what each path was drawn from. Of
    two `vectors`, each person changes from the first to the second in their turn. It returns the log of what that
    multiplies the joint density by, each time with that person's path summed out.
    """
    starts = a.starts
    outside_at = a.outside_at
    transmission_at = a.transmission_at
    present = a.present
    room = a.room
    give_ends, given_to, times = a.gives
    take_ends, taken_from = a.takes
    tested, kind, positive = a.results
    rates, stays_at, false_positive = np.empty((len(vectors), len(a.offset))), a.chances_at, a.false_positive
    for side in range(len(vectors)):
        rates[side] = rates_of(a, vectors[side])
    # Of each pool's takers who don't carry: what one carrier adds to the hazards of those who escape, in all; and a
    # list of the others, with each one's cell, side and row of susceptibility.
    escaping = np.zeros(len(carriers))
    n_caught = np.zeros(len(carriers), np.uint32)
    caught = np.empty((room[-1], 3), np.uint32)
    evidence, potentials, gain = np.empty(np.diff(starts).max()), np.empty((np.diff(starts).max(), 2, 2)), 0.0

    def force(c: int, side: int) -> float:
        total = rates[side, outside_at[c]]
        for e in range(take_ends[c], take_ends[c + 1]):
            total += rates[side, transmission_at[taken_from[e]]] * carriers[taken_from[e]]
        return total

    def give(c: int, sign: int) -> None:
        for e in range(give_ends[c], give_ends[c + 1]):
            carriers[given_to[e]] += sign * times[e]

    def take(c: int, side: int, own_at: int, sign: int) -> None:
        for e in range(take_ends[c], take_ends[c + 1]):
            p = taken_from[e]
            if not z[c + 1]:
                escaping[p] += sign * rates[side, own_at] * rates[side, transmission_at[p]]
            elif sign > 0:
                j = room[p] + n_caught[p]
                caught[j, 0], caught[j, 1], caught[j, 2] = c, side, own_at
                n_caught[p] += 1
            else:
                n_caught[p] -= 1
                for j in range(room[p], room[p] + n_caught[p]):
                    if caught[j, 0] == c:
                        for k in range(3):
                            caught[j, k] = caught[room[p] + n_caught[p], k]

    def ratio_for_others(c: int) -> float:
        """How much likelier the others' next states are if c carries. It joins one pool at a time, then leaves all."""
        escapes, catches = 0.0, 1.0
        for e in range(give_ends[c], give_ends[c + 1]):
            p = given_to[e]
            escapes += times[e] * escaping[p]
            for j in range(room[p], room[p] + n_caught[p]):
                own = rates[caught[j, 1], caught[j, 2]]
                added = rates[caught[j, 1], transmission_at[p]] * times[e]
                without = force(caught[j, 0], caught[j, 1])
                catches *= expm1(-own * (without + added)) / expm1(-own * without)
            carriers[p] += times[e]
        give(c, -1)
        if escapes < 1 and catches < _FURTHEST:
            return catches * (1 + expm1(-escapes))
        return min(max(math.exp(math.log(catches) - escapes), 1 / _FURTHEST), _FURTHEST)

    for i in range(len(starts) - 1):
        for c in range(starts[i], starts[i + 1]):
            if not z[c]:
                take(c, 0, a.susceptibility_at[i], 1)

    for i in order:
        first, stop, own_at = starts[i], starts[i + 1], a.susceptibility_at[i]
        for c in range(first, stop):
            if z[c]:
                give(c, -1)
            else:
                take(c, 0, own_at, -1)
            evidence[c - first] = ratio_for_others(c)
        for side in range(len(vectors)):
            entry, stays, k = rates[side, a.spreader_at[i]], rates[side, stays_at], a.first_test[i]
            rises, lasts = entry, entry  # the chance of carrying in the next cell, from each state
            for c in range(first, stop):
                if_not, if_carrying = 1.0, evidence[c - first]
                while k < len(tested) and tested[k] == c:
                    sensitivity = rates[side, stays_at + 1 + kind[k]]
                    if_not *= false_positive[kind[k]] if positive[k] else 1 - false_positive[kind[k]]
                    if_carrying *= sensitivity if positive[k] else 1 - sensitivity
                    k += 1
                potentials[c - first, 0, 0] = (1 - rises) * if_not
                potentials[c - first, 0, 1] = rises * if_carrying
                potentials[c - first, 1, 0] = (1 - lasts) * if_not
                potentials[c - first, 1, 1] = lasts * if_carrying
                if present[c]:
                    rises, lasts = min(-expm1(-rates[side, own_at] * force(c, side)), 1 - 1e-15), stays
                elif c + 1 < stop:
                    kept = stays ** a.gap[c + 1]
                    rises, lasts = entry * (1 - kept), entry * (1 - kept) + kept
            gain += (2 * side + 1 - len(vectors)) * normalise(potentials, chains, first, stop)
        state = 0
        for c in range(first, stop):
            z[c] = state = 1 if uniforms[c] < chains[c, state] else 0
        for c in range(first, stop):
            if z[c]:
                give(c, 1)
            else:
                take(c, len(vectors) - 1, own_at, 1)
    return gain


@compiled
def tally(a: Arrays, terms: Terms, z: np.ndarray, carriers: np.ndarray) -> Tally:
    """All that `log_joint` needs of the paths."""
    starts = a.starts
    present = a.present
    take_ends, taken_from = a.takes
    tested, kind, positive = a.results
    (of_cell, of_take, own_at, _), stays_at = terms, a.chances_at
    counts, escaped, n_moves = np.zeros((len(a.offset), 2)), np.zeros(len(own_at)), 0
    moves = np.empty((len(z), 2), np.int32)
    for i in range(len(starts) - 1):
        first, stop = starts[i], starts[i + 1]
        if first < stop:
            counts[a.spreader_at[i], z[first]] += 1
        for c in range(first, int(stop) - 1):
            if present[c] and z[c]:
                counts[stays_at, z[c + 1]] += 1
            elif present[c] and not z[c + 1]:
                escaped[of_cell[c]] += 1
                for e in range(take_ends[c], take_ends[c + 1]):
                    escaped[of_take[e]] += carriers[taken_from[e]]
            else:
                moves[n_moves, 0], moves[n_moves, 1] = i, c
                n_moves += 1
    for k in range(len(tested)):
        counts[stays_at + 1 + kind[k], positive[k]] += z[tested[k]]
    return counts, escaped, moves[:n_moves].copy()


@compiled
def log_joint(
    a: Arrays, terms: Terms, vector: np.ndarray, z: np.ndarray, carriers: np.ndarray, tallied: Tally
) -> tuple[float, np.ndarray]:
    """log p(paths, results | weights), but for the results of those who don't carry; and its gradient."""
    rates, (counts, escaped, moves), (take_ends, taken_from) = rates_of(a, vector), tallied, a.takes
    (of_cell, of_take, own_at, force_at), stays_at = terms, a.chances_at
    total, slopes = 0.0, np.zeros(len(rates))  # by the log of each hazard, and by each chance
    by_term = -escaped
    for i, c in moves:
        if a.present[c]:  # they caught it
            force = rates[a.outside_at[c]]
            for e in range(take_ends[c], take_ends[c + 1]):
                force += rates[force_at[of_take[e]]] * carriers[taken_from[e]]
            chance = -math.expm1(-rates[a.susceptibility_at[i]] * force)
            by_term[of_cell[c]] += 1 / chance - 1
            for e in range(take_ends[c], take_ends[c + 1]):
                by_term[of_take[e]] += (1 / chance - 1) * carriers[taken_from[e]]
        else:  # they were away
            entry, kept = rates[a.spreader_at[i]], rates[stays_at] ** a.gap[c + 1]
            carries = entry + (z[c] - entry) * kept
            chance, sign = (carries, 1) if z[c + 1] else (1 - carries, -1)
            slopes[a.spreader_at[i]] += sign * (1 - kept) / chance
            slopes[stays_at] += sign * (z[c] - entry) * kept * a.gap[c + 1] / rates[stays_at] / chance
        total += math.log(chance)
    for k in range(len(escaped)):
        hazard = rates[own_at[k]] * rates[force_at[k]]
        total -= hazard * escaped[k]
        slopes[own_at[k]] += hazard * by_term[k]
        slopes[force_at[k]] += hazard * by_term[k]

    for k in range(a.n_hazards, len(rates)):
        rate, zeros, ones = rates[k], counts[k, 0], counts[k, 1]
        total += (ones * math.log(rate) if ones else 0.0) + (zeros * math.log1p(-rate) if zeros else 0.0)
        slopes[k] = (slopes[k] * rate + ones) * (1 - rate) - zeros * rate
    return total, gradient_of(a, slopes, len(vector))
