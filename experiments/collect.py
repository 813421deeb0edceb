"""Pool runs that split one study: ``python -m experiments.collect FOLDER... --out FOLDER``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from experiments.framework.experiment import build, experiment_class
from experiments.framework.folder import PLACEMENT_KEYS, UNREAD, RunFolder, differences
from experiments.framework.runner import report
from gpuvarsel import InputError

SPLIT_KEYS = ("seed", "replicates", "first_replicate", "methods", "device.name")
"""Keys on which the pooled runs may differ, besides the experiment's ``subset_keys``."""


def collect(folders: Sequence[Path], out: Path) -> pd.DataFrame:
    """Write one results.csv and table.md for all the runs in or directly under ``folders``."""
    runs = [run for folder in folders for run in _runs(folder)]
    if (out / "config.yaml").exists():
        raise InputError(f"{out} holds a run of its own. Give another --out.")
    newest = min(runs, key=lambda run: len(run.unused_groups()))
    config = newest.config()
    split = (*SPLIT_KEYS, *(f"experiment.{key}" for key in experiment_class(config).subset_keys))
    inputs: dict[str, str] = {}
    for run in runs:
        ignore = (*PLACEMENT_KEYS, *split, *run.unused_groups())
        changes = differences(run.config(), config, ignore)
        recorded = run.provenance().get("inputs", {})
        digests = {name: digest for name, digest in recorded.items() if digest != UNREAD}
        if any(inputs.setdefault(name, digest) != digest for name, digest in digests.items()):
            changes.append("the data differ")
        if changes:
            raise InputError(
                f"{run.path} is not the same study as {newest.path} ({'; '.join(changes)}). "
                f"Pool only runs that differ in {', '.join(split)}."
            )
        if not (run.path / "results.csv").is_file():
            raise InputError(f"{run.path} has not finished. Run its command again to resume it.")
    tables = [pd.read_csv(run.path / "results.csv", float_precision="round_trip") for run in runs]
    results = pd.concat(tables, keys=range(len(runs)))
    # A unit that two runs both hold counts once.
    run_of_row = pd.Series(results.index.get_level_values(0), index=results.index)
    labels = [results[key] for key in ("seed", "unit_seed", "method") if key in results]
    first_run = run_of_row.groupby(labels, dropna=False).transform("min")
    results = results[run_of_row == first_run].reset_index(drop=True)
    out.mkdir(parents=True, exist_ok=True)
    report(build(config, out), results, out)
    return results


def _runs(folder: Path) -> list[RunFolder]:
    configs = sorted(folder.glob("config.yaml")) or sorted(folder.glob("*/config.yaml"))
    if not configs:
        raise InputError(f"{folder} holds no run. Give the `out` folder of a run or a sweep.")
    return [RunFolder(config.parent) for config in configs]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.collect", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="runs, or sweeps of runs")
    parser.add_argument("--out", required=True, type=Path, help="where the pooled table goes")
    arguments = parser.parse_args()
    try:
        results = collect(arguments.folders, arguments.out)
    except InputError as error:
        sys.exit(str(error))
    print(f"Pooled {len(results)} rows into {arguments.out}")


if __name__ == "__main__":
    main()
