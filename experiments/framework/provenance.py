"""The software and hardware that a run used."""

import platform
import subprocess
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

import gpuvarsel

_PACKAGES = ("torch", "numpy", "scipy", "pandas", "scikit-learn", "hydra-core")


def describe(device: torch.device) -> dict[str, Any]:
    """A record of this process, for provenance.json."""
    on_gpu = device.type == "cuda"
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "python": platform.python_version(),
            "gpuvarsel": gpuvarsel.__version__,
            **{package: version(package) for package in _PACKAGES},
        },
        "commit": _commit(),
        "platform": platform.platform(),
        "device": torch.cuda.get_device_name(device) if on_gpu else str(device),
        "threads": torch.get_num_threads(),
    }


def _commit() -> str | None:
    try:
        described = subprocess.run(
            ["git", "describe", "--always", "--dirty"],
            cwd=Path(__file__).parent,
            capture_output=True,
            text=True,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return described.stdout.strip()
