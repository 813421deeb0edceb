"""The device that a run computes on."""

import torch

from gpuvarsel import InputError


def find_device(name: str) -> torch.device:
    """The torch device for ``device.name``, refused at once if this machine lacks it."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.float64, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Device {name!r} cannot be used: {str(error).splitlines()[0]}. "
            "Run with device=cpu, or install a build of torch that supports the device."
        ) from None
    return device
