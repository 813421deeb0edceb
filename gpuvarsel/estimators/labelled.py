"""A model of the user's own groups."""

from typing import Any

from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import InputError
from gpuvarsel.estimators.auto import AutoMixture
from gpuvarsel.pipeline import fit_labelled


def from_labels(X: Any, labels: Any, **arguments: Any) -> AutoMixture:
    """Test groups that you already have, such as Leiden clusters, and find what defines them.

    The table is prepared as ``AutoMixture`` would prepare it, and no row is moved. Groups with no
    gap between them are slices of one cloud, and get no q-values.

    Parameters
    ----------
    X : table
    labels : array or Series
        Each row's group, as numbers or text. None may be missing, and a group needs two rows.
    **arguments
        Those of ``AutoMixture`` and of its ``fit``, but for ``n_components`` and ``n_views``.

    Returns
    -------
    AutoMixture
        Fitted. Its ``labels_``, its predictions and the ``cluster`` of every table are your own
        labels, and ``classes_`` has their order in arrays such as ``means_``. ``n_separate_``
        counts the groups that are apart, ``separate_labels_`` merges the others, and ``summary()``
        names those.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import from_labels
    >>> iris = load_iris()
    >>> halves = iris.data[:50, 0] > 5
    >>> labels = [f"setosa {'long' if long else 'short'}" for long in halves] + ["other"] * 100
    >>> model = from_labels(iris.data, labels, random_state=0)
    >>> model.n_components_, model.n_separate_
    (3, 2)
    """
    extras = Extras(*(arguments.pop(name, None) for name in Extras._fields))
    model = AutoMixture(**arguments)
    if model.n_views != 1:
        raise InputError("The labels are the one view of the rows, so leave n_views out.")
    return model._keep(fit_labelled(X, labels, model.get_params(), extras))
