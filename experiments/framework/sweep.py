"""A job's share of a sweep: its own folder, and its part of the cores."""

from collections.abc import Iterable, Mapping
from typing import Any

import joblib

from experiments.framework.folder import PLACEMENT_KEYS, file_name


def job_folder(overrides: Iterable[str]) -> str:
    """Name a job after its overrides, so that it finds its folder when a sweep is run again."""
    kept = [item for item in overrides if item.split("=")[0].lstrip("+") not in PLACEMENT_KEYS]
    return file_name(",".join(sorted(kept)) or "defaults")


def job_threads(launcher: Mapping[str, Any]) -> int | None:
    """The threads that one job may use beside the others. None where jobs run one by one."""
    if "n_jobs" in launcher:
        cores, n_jobs = joblib.cpu_count(), launcher["n_jobs"]
        workers = n_jobs if n_jobs > 0 else max(1, cores + 1 + n_jobs)
        return max(1, cores // workers)
    if "cpus_per_task" in launcher:
        return launcher["cpus_per_task"] or 1
    return None
