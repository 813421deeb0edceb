"""The columns of ``--outcome`` and ``--survival``: set aside in reading, and checked."""

from argparse import Namespace
from dataclasses import replace

import pandas as pd

from gpuvarsel.cli.reading import Dataset, read_dataset
from gpuvarsel.errors import InputError


def read_with_outcomes(arguments: Namespace) -> tuple[Dataset, pd.DataFrame]:
    """The table to fit, and the outcomes' columns, which are read as excluded ones are."""
    flags = dict.fromkeys(arguments.outcome, "--outcome")
    flags |= dict.fromkeys(arguments.survival or (), "--survival")
    if arguments.weights in flags:
        raise InputError(
            f"{arguments.weights!r} holds the --weights, so it cannot also be an outcome. Give it "
            "one role."
        )
    try:
        dataset = read_dataset(
            Namespace(**vars(arguments) | {"exclude": [*arguments.exclude, *flags]})
        )
    except InputError as error:
        for name, flag in flags.items():
            if str(error).startswith(f"--exclude names {name!r}"):
                raise InputError(str(error).replace("--exclude", flag)) from None
        raise
    known, origin = dataset.annotations, dataset.origin
    assert known is not None
    if ids := [name for name in flags if name not in known]:
        raise InputError(
            f"{ids[0]!r} labels the rows, so it cannot be an outcome. Name another column, or "
            "another --id."
        )
    origin = replace(origin, excluded=[name for name in origin.excluded if name not in flags])
    # As an annotation, an outcome would be compared again, with no regard to errors or censoring.
    others = known.drop(columns=[name for name in flags if name != arguments.truth])
    return replace(dataset, origin=origin, annotations=others), known[list(flags)]
