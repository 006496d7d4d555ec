"""Two questions of infection control: who exposed each case, and whom would it help most to isolate.

Both compare the risk with a contact spreading to the risk with that contact present but not spreading. They
rest on the model's assumptions, and are not causal findings.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._results.labelled import Labelled
from pals_pyro._results.posterior import pooled


def _attributable_risk(design: Design, vectors: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per contact, the risk that would go if it did not spread; and each person's whole risk."""
    removed, risk, network = np.zeros(len(p)), np.zeros(design.n_people), design.network
    for vector in vectors:
        weights = design.layout.split(vector)
        r, slope, _ = design.rule.exposure(p, network, weights.rule)
        logit = design.susceptibility_logit(weights)
        baseline, excess = expit(logit), expit(logit + weights.w_e) - expit(logit)
        removed += p * slope * excess[network.person]
        risk += baseline + r * excess
    return removed / len(vectors), risk / len(vectors)


def likely_sources(labelled: Labelled, vectors: np.ndarray, top: int | None) -> pd.DataFrame:
    design, beliefs = labelled.design, pooled(labelled, vectors)
    removed, risk = _attributable_risk(design, vectors, beliefs.cavity)
    keep = np.flatnonzero(design.outcome[design.network.person] == 1)
    case, source = design.network.person[keep], labelled.owner[design.network.row[keep]]
    pairs = pd.DataFrame({"case": case, "source": source, "p_source": removed[keep] / risk[case]})
    table = pairs.groupby(["case", "source"], as_index=False).sum()  # one person may have several views
    table = table.sort_values(["case", "p_source"], ascending=[True, False], kind="stable")
    table.insert(1, "rank", table.groupby("case").cumcount() + 1)
    if top is not None:
        table = table[table["rank"] <= top]
    return table.reset_index(drop=True).assign(
        case=lambda rows: labelled.ids[rows["case"]],
        p_source=lambda rows: rows["p_source"].clip(0, 1),
        p_spreader=lambda rows: beliefs.spreader[rows["source"]],
        source=lambda rows: labelled.owner_ids[rows["source"]],
    )


def isolation_benefit(labelled: Labelled, vectors: np.ndarray, at_risk: np.ndarray) -> pd.DataFrame:
    network, spreader = labelled.design.network, pooled(labelled, vectors).spreader
    source, counted = labelled.owner[network.row], at_risk[network.person]
    removed, _ = _attributable_risk(labelled.design, vectors, spreader[source])
    table = pd.DataFrame(
        {
            "id": labelled.owner_ids,
            "infections_averted": np.bincount(source, removed * counted, len(spreader)),
            "p_spreader": spreader,
            "contacts_at_risk": np.bincount(source[counted], minlength=len(spreader)),
        }
    )
    return table.sort_values("infections_averted", ascending=False, kind="stable", ignore_index=True)
