"""The model with one full covariance for all clusters.

It has the prior, the stepwise selection and the regression of the model with full covariances.
Only the clusters' sums depend on the partition, so a step costs little more than k-means'.
"""

from gpuvarsel.core.models.tied.objective import Tied
from gpuvarsel.core.models.tied.whole import WholeTied

__all__ = ["Tied", "WholeTied"]
