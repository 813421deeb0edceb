"""``gpuvarsel demo``: real measurements, hidden among shuffled copies of themselves."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from gpuvarsel.cli.analysis import analyse, deliver
from gpuvarsel.cli.folder import Folder
from gpuvarsel.cli.reading import Dataset
from gpuvarsel.report.run import Origin

COPIES = 30


def run(arguments: Namespace) -> None:
    folder = Folder.checked(arguments.out)
    dataset, real = hidden_wine()
    result = analyse(dataset, arguments)
    selected = set(result.model.get_feature_names_out())
    found = [name for name in real if name in selected]
    remark = (
        f"Selected {len(found)} of the {len(real)} real columns, and {len(selected) - len(found)} "
        f"of the {COPIES * len(real)} shuffled copies."
    )
    if found:
        remark += f" The real columns found: {', '.join(found)}."
    deliver(replace(result, remarks=[remark]), folder, as_json=arguments.json)


def hidden_wine() -> tuple[Dataset, list[str]]:
    """The table, and the names of its real columns."""
    wine, random = load_wine(as_frame=True), np.random.default_rng(0)
    real = wine.data
    copies = [
        pd.DataFrame(
            random.permuted(real.to_numpy(), axis=0), columns=real.columns + f"_shuffled_{i + 1}"
        )
        for i in range(COPIES)
    ]
    table = pd.concat([real, *copies], axis=1)
    table = table.iloc[:, random.permutation(table.shape[1])].set_axis(table.index + 1)
    truth = pd.Series(np.array(list("ABC"))[wine.target], table.index, name="cultivar")
    note = (
        f"The {real.shape[1]} real measurements of wines from 3 cultivars are hidden among "
        f"{COPIES * real.shape[1]} shuffled copies, which have the same values but carry no "
        "information. The fit is told neither which columns are real nor the cultivars."
    )
    origin = Origin("scikit-learn's wine data", None, [], [note], [])
    return Dataset(table, origin, truth), list(real.columns)
