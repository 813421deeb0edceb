"""The Hydra application behind ``python -m experiments``."""

import logging
import sys
import textwrap
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from experiments.framework.config import CONFIGS, register, resolve
from experiments.framework.sweep import job_folder, job_threads
from gpuvarsel import InputError

log = logging.getLogger(__name__)


USAGE = """\
usage: python -m experiments [-m] experiment=NAME [KEY=VALUE ...]

Rerun a study, or run one on your own data. docs/experiments.md describes each.

{names}

  preset=quick    a small version
  out=FOLDER      where the results go; results/NAME by default
  device=cuda     or cpu; the default is auto
  data.path=FILE  your own table
  -m              sweep over values with commas, as in seed=1,2,3

For every key of one study, run: python -m experiments experiment=NAME --help
"""


def usage() -> str:
    names = sorted(path.stem for path in (CONFIGS / "experiment").glob("*.yaml"))
    return USAGE.format(names=textwrap.fill(f"NAME is one of: {', '.join(names)}.", 88))


def job(composed: DictConfig) -> None:
    """One run, alone or as a job of a sweep."""
    context = HydraConfig.get()
    in_sweep = context.mode == RunMode.MULTIRUN
    try:
        config = resolve(composed)
        out = Path(config.out).expanduser()
        if in_sweep:
            out /= job_folder(context.overrides.task)
            config.device.threads = config.device.threads or job_threads(context.launcher)
        # Imported here so that --help, a bad config and a sweep's launcher do not wait for torch.
        from experiments.framework.runner import run

        run(config, out)
    except InputError as error:
        if in_sweep:
            # Hydra reports only the first failure of a sweep, and only at its end.
            log.error("%s", error)
        raise CompactHydraException(str(error)) from None


def main() -> None:
    """Parse the command line, and run or sweep."""
    if sys.version_info >= (3, 14):
        sys.exit("Hydra 1.3 cannot start on Python 3.14. Run the experiments on 3.11 to 3.13.")
    words = sys.argv[1:]
    # Hydra's own help shows the config, which it cannot compose without an experiment.
    if {"-h", "--help"} & set(words) and not any(w.startswith("experiment=") for w in words):
        print(usage(), end="")
        return
    register()
    try:
        hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")(job)()
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        sys.exit(130)
