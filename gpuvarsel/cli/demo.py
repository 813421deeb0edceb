"""``gpuvarsel demo``: real measurements, hidden among shuffled copies of themselves."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from gpuvarsel.cli.analysis import analyse, deliver
from gpuvarsel.cli.folder import Folder, optional_files
from gpuvarsel.cli.reading import CommandInput
from gpuvarsel.results.origin import Origin
from gpuvarsel.wording import commands

COPIES = 30


def run(arguments: Namespace) -> None:
    """Cluster the wine data, and say how many of its real columns were found."""
    folder = Folder.checked(arguments.out, optional_files(arguments))
    dataset, real = hidden_wine()
    found = analyse(dataset, arguments)
    selected = set(dataset.table.columns[found.result.support])
    remark = commands.demo_outcome(selected, real, COPIES * len(real))
    deliver(replace(found, remarks=[remark]), folder, as_json=arguments.json)


def hidden_wine() -> tuple[CommandInput, list[str]]:
    """Return the table, and the names of its real columns."""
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
    note = commands.demo_table(real.shape[1], COPIES * real.shape[1])
    origin = Origin("scikit-learn's wine data", None, [], [note], [])
    return CommandInput(table, origin, truth, annotations=truth.to_frame()), list(real.columns)
