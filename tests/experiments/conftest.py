import json
from functools import cache

import pytest
import torch


@pytest.fixture(autouse=True)
def one_thread():
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="session")
def configure():
    """Build a quick config from command-line overrides.

    Hydra is slow to compose, so it does that once for each choice of config groups.
    """
    # Imported here, so that this folder can be collected without the extra.
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    from experiments.framework import config

    @cache
    def composed(*overrides):
        config.register()
        with initialize_config_dir(str(config.CONFIGS), version_base="1.3"):
            return compose("config", ["preset=quick", "device=cpu", *overrides])

    def configure(*overrides):
        groups = [o for o in overrides if o.startswith(("experiment=", "data=", "device=", "+"))]
        values = OmegaConf.from_dotlist([o for o in overrides if o not in groups])
        return config.resolve(OmegaConf.merge(composed(*groups), values))

    return configure


@pytest.fixture
def run(configure, tmp_path):
    """Run an experiment in this process, into a folder under ``tmp_path``."""
    from experiments.framework import runner

    return lambda *overrides, out="run": runner.run(configure(*overrides), tmp_path / out)


@pytest.fixture(scope="session")
def reference(data_dir):
    return json.loads((data_dir / "reference.json").read_text())
