"""What a transferred model knows of how its cohort compares with the discovery cohort."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from gpuvarsel.results.names import Names


@dataclass(frozen=True)
class CohortComparison:
    """How well each cluster of the discovery cohort replicates in a new cohort.

    Attributes:
        agreement, p_value, replicates: As in ``replication_``.
        shares: The clusters' proportions in the discovery cohort.
        columns: The leading selected variables.
        profiles: Their means in each cluster of the discovery cohort and of the new one, in
            standard deviations from the discovery cohort's mean. For a categorical variable it is
            the share of one level. NaN for an empty cluster.
    """

    agreement: Float[np.ndarray, " cluster"]
    p_value: Float[np.ndarray, " cluster"]
    replicates: np.ndarray
    shares: Float[np.ndarray, " cluster"]
    columns: np.ndarray
    profiles: Float[np.ndarray, "2 cluster variable"]

    def table(self, sizes: np.ndarray, names: Names) -> pd.DataFrame:
        """Return ``replication_``, for clusters with this many rows."""
        columns = {"agreement": self.agreement, "p_value": self.p_value}
        return pd.DataFrame(
            {"n_rows": sizes} | columns | {"replicates": self.replicates},
            pd.Index(names.labels(np.arange(len(sizes))), name="cluster"),
            copy=True,
        )
