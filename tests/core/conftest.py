import pytest
import torch


@pytest.fixture(autouse=True)
def as_inside_a_fit():
    with torch.inference_mode():
        yield
