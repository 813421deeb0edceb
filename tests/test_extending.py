"""A step, a family and a file format, each added by its own code and one entry in a list."""

import gzip
from dataclasses import dataclass
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import scipy
import torch

from gpuvarsel import AutoMixture, InputError, VarSelMixture, kinds, load, read_table, transfer
from gpuvarsel.cli import main
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.families.base import DeclaredFamily, Marginals
from gpuvarsel.io.common.raw import Raw
from gpuvarsel.io.formats.detect import FORMATS
from gpuvarsel.preparation.blocks import over_columns, rewritten
from gpuvarsel.preparation.steps import STEPS, Step
from gpuvarsel.preparation.steps.base import Proposal
from tests.tables import ari

GROUPS = np.arange(120) % 2


@dataclass(frozen=True)
class Wrapping(Step):
    """Bring angles within one turn, of which each row may have made several."""

    is_angle: torch.Tensor
    name, since = "wrapping", 4
    stored: ClassVar = {"is_angle": "angles"}

    @classmethod
    def propose(cls, measurements):
        angles = [j for j in measurements.columns if measurements.names[j].startswith("angle")]
        step = cls(over_columns(measurements.cells, np.array(angles), 1.0))
        return Proposal(step, "Angles were wrapped.")

    def apply(self, cells, design=None):
        return rewritten(cells, lambda x, _: (x % 360).where(self.is_angle > 0, x))

    def measure(self, cells, design=None):
        angles = cells.block(slice(0, cells.shape[0]), self.is_angle.nonzero()[:, 0]).double()
        return (angles // 360).nanmean(1, keepdim=True)

    def undo(self, values, imputed):
        turned = values % 360 + 360 * imputed.measures[:, 0]
        return turned.where(self.is_angle[imputed.columns] > 0, values)

    def record(self, changes):
        changes.is_transformed |= self.is_angle.numpy() > 0

    def describe(self, earlier, covariates):
        return "Angles were taken modulo 360."


def angles(seed):
    random = np.random.default_rng(seed)
    cells = random.normal(100 + 120 * GROUPS[:, None], 15, (120, 4))
    return pd.DataFrame(cells + 360 * random.integers(4, size=(120, 1))).add_prefix("angle")


@pytest.fixture
def wrapping():
    STEPS.insert(0, Wrapping)
    yield
    if Wrapping in STEPS:
        STEPS.remove(Wrapping)


def test_a_new_step_is_taken_described_stored_undone_and_transferred(wrapping, tmp_path):
    angles(0).to_csv(tmp_path / "angles.csv", index=False)
    assert main(["auto", str(tmp_path / "angles.csv"), "--out", str(tmp_path / "out")]) == 0
    assert "Angles were taken modulo 360." in (tmp_path / "out/summary.json").read_text()
    model, new = load(tmp_path / "out"), angles(1)
    assert "Angles were wrapped." in model.choices_
    assert ari(model.predict(new), GROUPS) == ari(transfer(model, new).labels_, GROUPS) == 1
    filled = model.impute(new.assign(angle0=np.nan))
    assert (filled["angle0"] // 360 == new["angle0"] // 360).all()


def test_an_unknown_step_is_neither_loaded_nor_saved(wrapping, tmp_path):
    model = AutoMixture(2, random_state=0).fit(angles(0))
    model.save(tmp_path / "model")
    STEPS.remove(Wrapping)
    with pytest.raises(InputError, match="wrapping"):
        load(tmp_path / "model")
    with pytest.raises(TypeError, match="Wrapping"):
        model.save(tmp_path / "again")


@pytest.mark.parametrize("step", STEPS)
def test_a_step_stores_every_field_under_a_name_of_its_own(step):
    fields = [name for name in step.__dataclass_fields__ if name not in Step.__dataclass_fields__]
    assert sorted(step.stored) == sorted(fields)
    assert len(set(step.stored.values())) == len(fields)


@dataclass(frozen=True)
class ExponentialMarginals(Marginals):
    rate: torch.Tensor

    def log_pdf(self, cells):
        return (self.rate.log() - self.rate * cells[:, None]).nansum(-1)

    def moments(self):
        return 1 / self.rate, 1 / self.rate**2

    def draw(self, clusters, random):
        return random.exponential(1 / self.rate.numpy()[clusters])


@dataclass(frozen=True)
class Exponential(DeclaredFamily):
    """Waiting times, whose rate is gamma(1, the column's mean)."""

    mean: torch.Tensor
    fitted = ExponentialMarginals
    stored: ClassVar = {"rate": "rate"}
    domain = "Durations are positive"

    @staticmethod
    def is_outside(values):
        return values <= 0

    @classmethod
    def build(cls, columns, missing, cells, prior):
        mean = summarise(cells).mean[..., columns]
        return cls(columns, missing, torch.zeros_like(mean), mean)

    def _moments(self, cells, dtype):
        return (cells.to(dtype).contiguous(),)

    def coordinates(self, features):
        observed, times = features
        return (times / self.mean - 1) * (1 if observed is None else observed)

    def posterior(self, statistics):
        return torch.broadcast_tensors(1 + statistics[0], self.mean + statistics[1])

    def log_normaliser(self, posterior):
        shape, rate = posterior
        return shape.lgamma() - shape * rate.log()

    def expected_density(self, posterior, mask):
        shape, rate = posterior
        return (shape.digamma() - rate.log()) * mask, -shape / rate * mask

    def estimate(self, statistics, mode):
        count, total = self.posterior(statistics) if mode else statistics
        return (count.clamp(min=1e-30) / total.clamp(min=1e-30),)

    def density(self, parameters):
        return parameters[0].log(), -parameters[0]

    def log_prior(self, parameters):
        return parameters[0].log() - self.mean * parameters[0]

    def n_parameters(self):
        return torch.ones_like(self.columns)

    def marginals(self, parameters):
        return ExponentialMarginals(self.columns, parameters[0])


@pytest.fixture
def waits(monkeypatch):
    """Six durations that differ between two groups, beside a count and a number that do not."""
    monkeypatch.setitem(kinds.FAMILIES, "duration", f"{__name__}:Exponential")
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.exponential(1 + 29 * GROUPS[:, None], (120, 6))).add_prefix("wait")
    return table.assign(visits=random.poisson(9, 120), height=random.normal(size=120))


def test_a_new_family_is_fitted_stored_and_predicted(waits, tmp_path):
    waits.to_csv(tmp_path / "waits.csv", index=False)
    flags = "--kind wait*=duration --kind visits=count --clusters 1-3 --indices --out"
    assert main(["fit", str(tmp_path / "waits.csv"), *flags.split(), str(tmp_path / "out")]) == 0
    model = load(tmp_path / "out")
    assert model.support_.tolist() == [True] * 6 + [False] * 2
    assert ari(model.predict(waits), GROUPS) == 1
    means = model.parameters_["duration"].query("variable == 'wait0'")["mean"]
    assert sorted(means) == pytest.approx(waits["wait0"].groupby(GROUPS).mean().tolist(), rel=1e-3)


def test_a_new_family_has_its_own_likelihood_and_domain(waits):
    times = waits.filter(like="wait")
    model = VarSelMixture(1, kinds="duration").fit(times)
    expected = scipy.stats.expon.logpdf(times, scale=times.mean()).sum(1)
    assert model.score_samples(times) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"'wait3'.*Durations are positive"):
        model.predict(times.assign(wait3=-1.0))


def test_a_model_of_an_unknown_family_is_refused(waits, tmp_path, monkeypatch):
    VarSelMixture(1, kinds={"wait0": "duration"}).fit(waits).save(tmp_path / "model")
    monkeypatch.delitem(kinds.FAMILIES, "duration")
    with pytest.raises(InputError, match="duration"):
        load(tmp_path / "model")


def test_a_new_format_gets_unpacking_ids_types_and_the_check_of_options(tmp_path):
    def read(file):
        lines = file.text.decode().splitlines()[1:]
        frame = pd.DataFrame([dict(cell.split("=") for cell in line.split()) for line in lines])
        return Raw(frame, list(frame.columns))

    pairs = SimpleNamespace(
        OPTIONS=(), recognises=lambda file: file.start.startswith(b"PAIRS"), read=read
    )
    path = tmp_path / "table.gz"
    path.write_bytes(gzip.compress(b"PAIRS\nid=a mass=1.5\nmass=NA id=b\n"))
    FORMATS.insert(-1, pairs)
    try:
        expected = pd.DataFrame({"mass": [1.5, np.nan]}, pd.Index(["a", "b"], name="id"))
        pd.testing.assert_frame_equal(read_table(path), expected)
        with pytest.raises(InputError, match="--sheet"):
            read_table(path, sheet="first")
    finally:
        FORMATS.remove(pairs)
