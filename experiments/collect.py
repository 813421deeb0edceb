"""Collect runs and sweeps in a table: ``python -m experiments.collect FOLDER... --out FOLDER``."""

import argparse
import json
import sys
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.data.dataset import UNREAD
from experiments.framework.experiment import build, experiment_class
from experiments.framework.folder import PLACEMENT_KEYS, RunFolder, values_of, write_text
from experiments.framework.runner import report
from gpuvarsel import InputError

SPLIT_KEYS = ("seed", "replicates", "first_replicate", "methods", "device.name")
"""Keys that only split one study into parts, besides the experiment's ``subset_keys``."""


def collect(folders: Sequence[Path], out: Path) -> pd.DataFrame:
    """Write one results.csv and table.md for all the runs in or directly under ``folders``.

    Runs that split one study are pooled. Any other key that a sweep varies gets a column.
    """
    runs = [run for folder in folders for run in _runs(folder)]
    if (out / "config.yaml").exists():
        raise InputError(f"{out} holds a run of its own. Give another --out.")
    studies: dict[str, list[RunFolder]] = {}
    for run, keys in zip(runs, _swept_keys(runs), strict=True):
        studies.setdefault(json.dumps(keys), []).append(run)
    pooled = {name: _pooled(parts) for name, parts in studies.items()}
    experiments = {name: build(_newest(parts).config(), out) for name, parts in studies.items()}
    out.mkdir(parents=True, exist_ok=True)
    if len(studies) == 1:
        ((name, results),) = pooled.items()
        report(experiments[name], results, out)
        return results

    tables, sections = [], []
    for name, results in pooled.items():
        keys = json.loads(name)
        tables.append(pd.DataFrame(keys, results.index).join(results, rsuffix=" (result)"))
        heading = ", ".join(f"{key}={value}" for key, value in keys.items())
        sections.append(f"**{heading}**\n\n{experiments[name].table(results).rstrip()}\n")
    results = pd.concat(tables, ignore_index=True)
    write_text(out / "results.csv", results.to_csv(index=False))
    write_text(out / "table.md", "\n".join(sections))
    return results


def _swept_keys(runs: list[RunFolder]) -> list[dict[str, Any]]:
    """Return each run's values of the keys that vary, apart from those that split a study.

    A sweep's jobs share a folder. A key that differs only between folders is taken for a mistake.
    """
    values = [_study_of(run) for run in runs]
    unused = tuple(f"{group}." for run in runs for group in run.unused_groups())
    swept, elsewhere = set[str](), {}
    for (first, a), (second, b) in combinations(zip(runs, values, strict=True), 2):
        is_alike = a["experiment.name"] == b["experiment.name"]
        # Each experiment has keys of its own, which the other's lack.
        keys = a.keys() | b.keys() if is_alike else a.keys() & b.keys()
        for key in (k for k in keys if a.get(k) != b.get(k) and not k.startswith(unused)):
            if first.path.resolve().parent == second.path.resolve().parent:
                swept.add(key)
            else:
                elsewhere[key] = first.path, second.path, a.get(key), b.get(key)
    for key in sorted(elsewhere.keys() - swept):
        first_path, second_path, there, here = elsewhere[key]
        raise InputError(
            f"{first_path} is not the same study as {second_path} ({key}: {there!r} there, "
            f"{here!r} here). To collect them as one sweep, put both runs in one folder."
        )
    return [{key: _cell(each.get(key)) for key in sorted(swept)} for each in values]


def _study_of(run: RunFolder) -> dict[str, Any]:
    config = run.config()
    subsets = (f"experiment.{key}" for key in experiment_class(config).subset_keys)
    ignored = tuple(f"{key}." for key in (*PLACEMENT_KEYS, *SPLIT_KEYS, *subsets))
    return {k: value for k, value in values_of(config).items() if not f"{k}.".startswith(ignored)}


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple) else value


def _newest(runs: list[RunFolder]) -> RunFolder:
    return min(runs, key=lambda run: len(run.unused_groups()))


def _pooled(runs: list[RunFolder]) -> pd.DataFrame:
    """Return the rows of the parts of one study. A unit that two runs both hold counts once."""
    inputs: dict[str, str] = {}
    for run in runs:
        recorded = run.provenance().get("inputs", {})
        digests = {name: digest for name, digest in recorded.items() if digest != UNREAD}
        if any(inputs.setdefault(name, digest) != digest for name, digest in digests.items()):
            raise InputError(
                f"{run.path} is not the same study as {runs[0].path} (the data differ). Run both "
                "on the same files."
            )
        if not (run.path / "results.csv").is_file():
            raise InputError(f"{run.path} has not finished. Run its command again to resume it.")
    tables = [pd.read_csv(run.path / "results.csv", float_precision="round_trip") for run in runs]
    results = pd.concat(tables, keys=range(len(runs)))
    run_of_row = pd.Series(results.index.get_level_values(0), index=results.index)
    labels = [results[key] for key in ("seed", "unit_seed", "method") if key in results]
    first_run = run_of_row.groupby(labels, dropna=False).transform("min")
    return results[run_of_row == first_run].reset_index(drop=True)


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
