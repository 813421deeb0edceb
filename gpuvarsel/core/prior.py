"""Hyper-parameters, and the priors on the partition and on the support."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.errors import InputError

PerColumn = float | Sequence[float]

#: With no ``beta`` given, it is this share of the column's standard deviation.
BETA_PER_SD = 0.5


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The hyper-parameters of the prior, in the data's own units.

    ``prior="adaptive"`` is ``Prior()``, and ``prior="paper"`` is
    ``Prior(beta=1, count_rate=1, sparse=False)``. Each of the first six is one number, or one for
    every column of the table. Full covariances take a single ``alpha`` and a single ``delta``.

    Parameters
    ----------
    alpha : float, default 1
        A continuous variance is inverse-gamma(``alpha`` / 2, ``beta`` squared / 2).
    beta : float, optional
        The default is half of the column's standard deviation. A wild value is then left out of the
        column's mean and standard deviation.
    location : float, optional
        A continuous mean is normal(``location``, variance / ``delta``). The default is the column's
        mean.
    delta : float, default 0.01
        The weight of ``location``, in rows.
    count_shape : float, default 1
        A Poisson rate is gamma(``count_shape``, ``count_rate``).
    count_rate : float, optional
        The default puts the prior's mean at the column's mean.
    concentration : float, default 0.5
        The probabilities of a column's levels are Dirichlet(``concentration``).
    sparse : bool, default True
        Whether selecting r of d variables costs ln C(d, min(r, d // 2)). Otherwise every choice of
        variables is equally likely.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import Prior, VarSelMixture
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, prior=Prior(delta=0.1, sparse=False), random_state=0).fit(X)
    >>> model.support_.tolist()
    [True, True, True, True]
    """

    # A pickle names the class by this, so it must be a name that lasts.
    __module__ = "gpuvarsel"

    alpha: PerColumn = 1.0
    beta: PerColumn | None = None
    location: PerColumn | None = None
    delta: PerColumn = 0.01
    count_shape: PerColumn = 1.0
    count_rate: PerColumn | None = None
    concentration: float = 0.5
    sparse: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "sparse" and not (value is None and field.default is None):
                object.__setattr__(self, field.name, _checked(field.name, value))
        object.__setattr__(self, "sparse", bool(self.sparse))

    def take(self, columns: np.ndarray) -> "Prior":
        """Return the prior for a table of these columns alone."""
        values = vars(self).items()
        own: dict[str, Any] = {k: np.take(v, columns) for k, v in values if isinstance(v, tuple)}
        return replace(self, **own)

    def check_width(self, n_columns: int) -> None:
        """Refuse per-column values that do not match a table's width."""
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, tuple) and len(value) != n_columns:
                raise InputError(
                    f"The prior has {len(value)} values of {field.name}, and the table has "
                    f"{n_columns} columns. Give one number, or one for every column."
                )


def _checked(name: str, value: object) -> float | tuple[float, ...]:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    signed, most_axes = name == "location", 0 if name == "concentration" else 1
    if array.ndim > most_axes or not np.isfinite(array).all() or not (signed or (array > 0).all()):
        raise InputError(
            f"The prior's {name} must be a {'finite' if signed else 'positive'} number"
            f"{', or one for every column' if most_axes else ''}; got {value!r}."
        )
    return tuple(array.tolist()) if array.ndim else float(array)


NAMED_PRIORS = {"adaptive": Prior(), "paper": Prior(beta=1.0, count_rate=1.0, sparse=False)}


def for_columns(value: PerColumn, columns: Tensor) -> Tensor:
    """A hyper-parameter for these columns. One number stays a scalar, which broadcasts cheaply."""
    if isinstance(value, int | float):
        return columns.new_full((), value, dtype=torch.float64)
    return torch.tensor(value, dtype=torch.float64, device=columns.device)[columns]


def log_partition_prior(size: Float[Tensor, "*batch cluster"], n_rows: float) -> Tensor:
    """ln p(z | g), with the cluster proportions integrated out under Dirichlet(½)."""
    half = size.shape[-1] / 2
    constant = math.lgamma(half) - 2 * half * math.lgamma(0.5) - math.lgamma(n_rows + half)
    return (size + 0.5).lgamma_().sum(-1).add_(constant)


def partition_change(size: Tensor, added: Tensor) -> Tensor:
    """A cluster's part of the change in ln p(z | g), as it gains this much mass."""
    return (size + added).clamp_(min=0).add_(0.5).lgamma_().sub_((size + 0.5).lgamma_())


def support_costs(n_variables: int, device: torch.device) -> Float[Tensor, " size"]:
    """−ln p(ω) for supports of 0 to ``n_variables`` variables, up to a constant."""
    size = torch.arange(n_variables + 1, dtype=torch.float64, device=device)
    size = size.clamp(max=n_variables // 2)
    cost = -torch.lgamma(size + 1) - torch.lgamma(n_variables - size + 1)
    return cost - cost[0]
