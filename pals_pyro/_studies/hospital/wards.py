"""A hospital run one day at a time: beds, nurses, drugs, and a pathogen that most of its hosts carry unseen.

Nothing here is the PALS model. Carriage changes over time, passes along chains and lingers in rooms.
The rates are invented; some were set so that the cohort's counts match the paper's.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.special import expit

BEDS_PER_WARD = 32
BEDS_PER_ROOM = 2
BEDS_PER_NURSE = 6
NURSES_PER_WARD = 24
SHIFT_HOURS = (8, 20)
OCCUPANCY = 0.9
MEAN_NIGHTS = 5.6
READMITTED = 0.22  # share of admissions that are of an earlier patient

# Drug: (daily chance of starting, days in a course, how much likelier per unit of frailty).
COURSES = {
    "ceftriaxone": (0.022, 6, 0.4),
    "ciprofloxacin": (0.016, 6, 0.4),
    "vancomycin_iv": (0.016, 6, 0.5),
    "omeprazole": (0.050, 12, 0.3),
    "laxative": (0.040, 3, 0.1),
    "heparin": (0.150, 8, 0.0),
    "insulin": (0.030, 10, 0.2),
    "morphine": (0.080, 3, 0.0),
    "paracetamol": (0.300, 3, 0.0),
}
DRUGS = (*COURSES, "loperamide", "vancomycin_oral")
ANTIBIOTICS = slice(0, 3)
ACID_SUPPRESSOR, LAXATIVE, LOPERAMIDE, TREATMENT = (
    DRUGS.index(name) for name in ("omeprazole", "laxative", "loperamide", "vancomycin_oral")
)

# Daily hazard of acquiring carriage, per unit of shedding by each route.
FROM_ROOMMATE, FROM_SURFACES, FROM_NURSE, FROM_ELSEWHERE = 0.020, 0.006, 0.004, 0.0008
SURFACE_SURVIVAL = 0.8  # share of a room's contamination left the next day
ONSET = 0.016  # daily chance that a recent carrier of average frailty falls ill
OTHER_DIARRHOEA = 0.0095  # daily chance of diarrhoea from another cause
NEVER = -(10**6)


class Wards:
    """The state of every bed and admission. `log` collects what happened, as arrays of one row per record."""

    def __init__(self, admissions: int, n_wards: int, rng: np.random.Generator) -> None:
        self.rng, self.day, self.n_admitted = rng, 0, 0
        self.occupant = np.full(n_wards * BEDS_PER_WARD, -1)
        self.surfaces = np.zeros(len(self.occupant) // BEDS_PER_ROOM)
        self.at_home: list[int] = []  # the last admission of each discharged patient
        self.log: dict[str, list[np.ndarray]] = defaultdict(list)

        self.patient = np.arange(admissions)
        self.age = np.where(
            rng.random(admissions) < 0.05,
            rng.integers(1, 18, admissions),
            rng.normal(63, 17, admissions).clip(18, 99).astype(int),
        )
        self.female = rng.random(admissions) < 0.5
        self.frailty = (self.age - 60) / 35 + rng.normal(0, 0.8, admissions)
        self.care_home = rng.random(admissions) < expit(-2.8 + self.frailty)
        self.admitted, self.leaves, self.carrier_from, self.ill_from = np.full((4, admissions), NEVER)
        self.diarrhoea_until, self.last_test, self.last_antibiotic = np.full((3, admissions), NEVER)
        self.imported = np.zeros(admissions, dtype=bool)
        self.course_until = np.full((admissions, len(DRUGS)), NEVER)

    def run_day(self) -> None:
        self._discharge()
        self._transfer()
        self._admit()
        beds = np.flatnonzero(self.occupant >= 0)
        who = self.occupant[beds]
        taking = self._prescribe(who)
        rounds = [self._drug_round(beds, who, taking, hour) for hour in SHIFT_HOURS]
        self._transmit(beds, who, taking, rounds)
        self._fall_ill(who, taking)
        self._test(who)
        self.day += 1

    def _record(self, table: str, who: np.ndarray, *columns: Any) -> None:
        self.log[table].append(np.column_stack(np.broadcast_arrays(who, self.day, *columns)))

    def _chance(self, probability: Any, count: int) -> np.ndarray:
        return self.rng.random(count) < probability

    def _place(self, who: np.ndarray, beds: np.ndarray) -> None:
        self.occupant[beds] = who
        self._record("rooms", who, beds // BEDS_PER_ROOM)

    def _free_beds(self) -> np.ndarray:
        return self.rng.permutation(np.flatnonzero(self.occupant < 0))

    def _discharge(self) -> None:
        leaving = (self.occupant >= 0) & (self.leaves[self.occupant] <= self.day)
        self.at_home.extend(self.occupant[leaving])
        self.occupant[leaving] = -1

    def _transfer(self) -> None:
        free = self._free_beds()
        moving = np.flatnonzero((self.occupant >= 0) & self._chance(0.025, len(self.occupant)))[: len(free)]
        self._place(self.occupant[moving], free[: len(moving)])
        self.occupant[moving] = -1

    def _admit(self) -> None:
        rng = self.rng
        free = self._free_beds()
        wanted = rng.poisson(OCCUPANCY * len(self.occupant) / MEAN_NIGHTS) if self.day else len(free)
        new = self.n_admitted + np.arange(min(wanted, len(free), len(self.patient) - self.n_admitted))
        self.n_admitted += len(new)
        carried = np.zeros(len(new), dtype=bool)
        for k in np.flatnonzero(self._chance(READMITTED, len(new)))[: len(self.at_home)]:
            earlier = self.at_home.pop(-1 - int(rng.exponential(len(self.occupant) * 8)) % len(self.at_home))
            for trait in (self.patient, self.age, self.female, self.frailty, self.care_home):
                trait[new[k]] = trait[earlier]
            still = np.exp((self.leaves[earlier] - self.day) / 60)
            carried[k] = self.carrier_from[earlier] != NEVER and rng.random() < still
        self.imported[new] = carried | self._chance(np.where(self.care_home[new], 0.25, 0.04), len(new))
        self.carrier_from[new[self.imported[new]]] = self.day
        self.admitted[new] = self.day
        nights = np.ceil(rng.lognormal(1.215 + 0.2 * self.frailty[new], 0.8)).clip(1, 90)
        self.leaves[new] = self.day + nights
        self._place(new, free[: len(new)])

    def _prescribe(self, who: np.ndarray) -> np.ndarray:
        """Start courses. Returns which drugs each patient takes today, shape (patients, drugs)."""
        start, days, slope = np.array(list(COURSES.values())).T
        first_day = (self.admitted[who] == self.day)[:, None]
        chance = start * np.exp(np.outer(self.frailty[who], slope)) * np.where(first_day, 4, 1)
        rows, drugs = np.nonzero(self.rng.random(chance.shape) < chance)
        self.course_until[who[rows], drugs] = self.day + days[drugs]
        loose = who[self.diarrhoea_until[who] > self.day]
        self.course_until[loose[self._chance(0.25, len(loose))], LOPERAMIDE] = self.day + 2
        # Doctors sometimes treat on suspicion, which is why treatment would give the outcome away.
        self.course_until[loose[self._chance(0.02, len(loose))], TREATMENT] = self.day + 10
        taking = self.course_until[who] > self.day
        self.last_antibiotic[who[taking[:, ANTIBIOTICS].any(axis=1)]] = self.day
        return taking

    def _drug_round(self, beds: np.ndarray, who: np.ndarray, taking: np.ndarray, hour: int) -> np.ndarray:
        """Give each nurse on shift a run of neighbouring beds. Returns each patient's nurse."""
        n_wards = len(self.occupant) // BEDS_PER_WARD
        ward = beds // BEDS_PER_WARD
        team = NURSES_PER_WARD // len(SHIFT_HOURS)
        roster = self.rng.permuted(np.tile(np.arange(team), (n_wards, 1)), axis=1)
        offset = self.rng.integers(BEDS_PER_NURSE, size=n_wards)
        run = (beds + offset[ward]) % BEDS_PER_WARD // BEDS_PER_NURSE
        nurse = ward * NURSES_PER_WARD + SHIFT_HOURS.index(hour) * team + roster[ward, run]
        rows, drugs = np.nonzero(taking & (self.rng.random(taking.shape) < 0.7))
        self._record("drugs", who[rows], hour, drugs, nurse[rows])
        return nurse

    def _disturbed(self, who: np.ndarray) -> np.ndarray:
        """Whose gut flora antibiotics have upset."""
        return self.day - self.last_antibiotic[who] < 14

    def _transmit(
        self, beds: np.ndarray, who: np.ndarray, taking: np.ndarray, rounds: list[np.ndarray]
    ) -> None:
        carries = self.carrier_from[who] != NEVER
        shedding = (
            carries
            * np.where(self._disturbed(who), 3.0, 1.0)
            * np.where(self.diarrhoea_until[who] > self.day, 3.0, 1.0)
            * np.where(taking[:, TREATMENT], 0.05, 1.0)  # treated, and under contact precautions
        )
        room = beds // BEDS_PER_ROOM
        in_room = np.bincount(room, shedding, len(self.surfaces))
        # Only non-carriers can acquire, so a patient's own shedding never counts against them.
        hazard = FROM_ELSEWHERE + FROM_ROOMMATE * in_room[room] + FROM_SURFACES * self.surfaces[room]
        for nurse in rounds:
            hazard += FROM_NURSE * np.bincount(nurse, shedding)[nurse]
        self.surfaces = SURFACE_SURVIVAL * self.surfaces + (1 - SURFACE_SURVIVAL) * in_room
        hazard *= np.where(self._disturbed(who), 1.5, 0.75)
        self.carrier_from[who[~carries & self._chance(-np.expm1(-hazard), len(who))]] = self.day

    def _fall_ill(self, who: np.ndarray, taking: np.ndarray) -> None:
        since = self.carrier_from[who]
        incubated = (since != NEVER) & (self.day - since >= 2) & (self.ill_from[who] == NEVER)
        chance = (
            ONSET
            * np.exp(0.4 * self.frailty[who])
            * np.where(self._disturbed(who), 2.0, 0.7)
            * np.where(taking[:, ACID_SUPPRESSOR], 1.3, 1.0)
            * np.where(self.imported[who], 0.3, 1.0)  # long-standing carriers are partly immune
        )
        ill = who[incubated & self._chance(chance, len(who))]
        self.ill_from[ill] = self.day
        self.leaves[ill] = np.maximum(self.leaves[ill], self.day + 5)
        other = who[self._chance(OTHER_DIARRHOEA * np.where(taking[:, LAXATIVE], 3.0, 1.0), len(who))]
        self.diarrhoea_until[other] = np.maximum(self.diarrhoea_until[other], self.day + 2)
        self.diarrhoea_until[ill] = self.day + 6
        self._record("diarrhoea", np.union1d(ill, other))

    def _test(self, who: np.ndarray) -> None:
        """Only patients with diarrhoea are tested. Treatment starts the day after a positive."""
        due = (self.diarrhoea_until[who] > self.day) & (self.day - self.last_test[who] >= 7)
        tested = who[due & self._chance(0.65, len(who))]
        self.last_test[tested] = self.day
        carries, ill = self.carrier_from[tested] != NEVER, self.ill_from[tested] != NEVER
        positive = self._chance(np.select([ill, carries], [0.95, 0.2], 0.002), len(tested))
        self.course_until[tested[positive], TREATMENT] = self.day + 11
        self._record("tests", tested, positive)
