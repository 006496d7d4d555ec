"""A simulated hospital as a line list with dated stays, in which a fifth of arrivals get a swab that can be wrong."""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._studies.evaluate.report import cells
from pals_pyro._studies.hospital.simulator import SimulatedHospital

SWABBED, SENSITIVITY, SPECIFICITY = 0.2, 0.7, 0.99
SHARED = {"exposure": "any", "incubation": (2, 10), "serial_interval": (8, 4), "trend": False}
ORACLE = "an oracle that knows every carrier"
MODELS = {
    "per contact, swabs taken as perfect": pals.PALS(**SHARED),
    "per person, swabs taken as perfect": pals.PALS(**SHARED, states="per_person"),
    "per person, swabs can be wrong": pals.PALS(
        **SHARED, states="per_person", sensitivity=SENSITIVITY, specificity=SPECIFICITY
    ),
}


def line_list(hospital: SimulatedHospital, seed: int) -> pd.DataFrame:
    """What is known on arrival, the first positive test, and the truth."""
    people = hospital.admissions.merge(hospital.truth).set_index("admission")
    on_arrival = hospital.events[
        hospital.events["date"].to_numpy() == people["admitted"][hospital.events["admission"]].to_numpy()
    ]
    for event in ("from_care_home", "kidney_disease", "cancer"):
        people[event] = people.index.isin(on_arrival.query("event == @event")["admission"])
    people["onset"] = hospital.tests.query("result == 1").groupby("admission")["date"].min()
    luck, chosen = np.random.default_rng([seed, 1]).random((2, len(people)))
    people["swab"] = np.where(
        chosen < SWABBED, luck < np.where(people["imported"], SENSITIVITY, 1 - SPECIFICITY), np.nan
    )
    return people.rename_axis("id").reset_index()


def read(hospital: SimulatedHospital, people: pd.DataFrame, tests: str) -> pals.ContactData:
    return pals.ContactData.from_tables(
        people,
        stays=hospital.rooms.rename(columns={"admission": "id", "room": "place"}),
        onset="onset",
        entry="admitted",
        exit="discharged",
        features=["age", "from_care_home", "kidney_disease", "cancer"],
        observed_spreader=tests,
    )


def finding_carriers(data: pals.ContactData, people: pd.DataFrame) -> None:
    unswabbed = people["swab"].isna().to_numpy()
    truth = people["imported"][unswabbed]
    print(f"\n{data!r}. Of the {len(truth):,} with no swab, {truth.sum():,} were carriers on arrival.")
    header("Simulated data", "Carriers expected", "Carrier AUC", "Log loss", "Fit, s")

    def score(name: str, chances: pd.Series, fit: pals.Fit) -> None:
        p = chances[unswabbed].to_numpy()
        loss = -np.log(np.where(truth, p, 1 - p)).mean()
        row(name, f"{p.sum():,.0f}", f"{roc_auc_score(truth, p):.3f}", f"{loss:.4f}", f"{fit.seconds:.0f}")

    for name, model in MODELS.items():
        fit = model.fit(data)
        score(name, fit.posterior(data).spreader, fit)
    score("The last, from features alone", fit.predict_spreader(data), fit)


def predicting(data: pals.ContactData, oracle: pals.ContactData, split: pd.Timestamp) -> None:
    header("Simulated data", "AUC", "Gain over no network, nats")
    for each, models in ((data, MODELS), (oracle, {ORACLE: pals.PALS(**SHARED, states="per_person")})):
        result = pals.evaluate(each, model=models, split=split, group="patient", resamples=500)
        auc, gain = cells(result.table, "auc"), cells(result.differences(), "gain", "+")
        for key in result.table.index:
            if each is data and "NoObs" not in key[1]:
                row(key[1].removeprefix("PartObs, "), auc[key], gain[key])
            elif each is oracle and key[1].startswith("PartObs"):
                row(ORACLE, auc[key], gain[key])


def main(admissions: int = 25_000, seed: int = 0) -> None:
    hospital = pals.simulate_hospital(admissions, seed=seed)
    people = line_list(hospital, seed)
    data = read(hospital, people, "swab")
    finding_carriers(data, people)
    predicting(data, read(hospital, people, "carrier"), people["admitted"].median().floor("D"))
