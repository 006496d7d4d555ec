"""The uncertainty of a mean over runs."""

import numpy as np
import pandas as pd
from scipy import stats


def mean_intervals(values: pd.DataFrame) -> pd.DataFrame:
    """Each column's `mean`, and the `low` and `high` ends of its 95% t interval. Rows are independent runs."""
    mean, count = values.mean(), values.count()
    reach = stats.t.ppf(0.975, count - 1) * values.std() / np.sqrt(count)
    return pd.DataFrame({"mean": mean, "low": mean - reach, "high": mean + reach})
