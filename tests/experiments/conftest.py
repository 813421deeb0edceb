import json

import pytest
import torch
from hydra import compose, initialize_config_dir

from experiments.framework import config, runner
from experiments.framework.cli import CONFIGS


@pytest.fixture(autouse=True)
def one_thread():
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="session")
def configure():
    """Compose a quick config from command-line overrides."""

    def configure(*overrides):
        config.register()
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            return config.resolve(compose("config", ["preset=quick", "device=cpu", *overrides]))

    return configure


@pytest.fixture
def run(configure, tmp_path):
    """Run an experiment in this process, into a folder under ``tmp_path``."""
    return lambda *overrides, out="run": runner.run(configure(*overrides), tmp_path / out)


@pytest.fixture(scope="session")
def reference(data_dir):
    return json.loads((data_dir / "reference.json").read_text())
