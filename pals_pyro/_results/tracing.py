"""Two questions of infection control: who exposed each case, and whom would it help most to isolate.

Both compare a person's risk as it is to their risk with one contact still present but not spreading, in any of
that contact's rows. They rest on the model's assumptions, and are not causal findings.
"""

import numpy as np
import pandas as pd

from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.posterior import pooled


def _pairs(labelled: LabelledDesign, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person in the mask `people`, beside each host whom they met."""
    network = labelled.host_network
    wanted = people[network.person]
    return network.person[wanted], network.row[wanted]


def likely_sources(labelled: LabelledDesign, vectors: np.ndarray, top: int | None) -> pd.DataFrame:
    is_case = labelled.design.outcome == 1
    (case, source), (spreader, share) = _pairs(labelled, is_case), pooled(labelled, vectors, is_case)
    table = pd.DataFrame({"case": case, "source": source, "p_source": share})
    table = table.sort_values(["case", "p_source"], ascending=[True, False], kind="stable")
    table.insert(1, "rank", table.groupby("case").cumcount() + 1)
    if top is not None:
        table = table[table["rank"] <= top]
    return table.reset_index(drop=True).assign(
        case=lambda rows: labelled.ids[rows["case"]],
        p_spreader=lambda rows: spreader[rows["source"]],
        source=lambda rows: labelled.host_ids[rows["source"]],
    )


def isolation_benefit(labelled: LabelledDesign, vectors: np.ndarray, at_risk: np.ndarray) -> pd.DataFrame:
    (_, source), (spreader, averted) = _pairs(labelled, at_risk), pooled(labelled, vectors, at_risk)
    table = pd.DataFrame(
        {
            "id": labelled.host_ids,
            "infections_averted": np.bincount(source, averted, len(spreader)).astype(float),
            "p_spreader": spreader,
            "contacts_at_risk": np.bincount(source, minlength=len(spreader)),
        }
    )
    return table.sort_values("infections_averted", ascending=False, kind="stable", ignore_index=True)
