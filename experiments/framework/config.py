"""The types and allowed values of every config key. The defaults are in ``configs/``.

A key that is added after a release, here or in an experiment's ``Settings``, also has a default in
its dataclass: the value that does what was done without it. Older results folders are read with
that value. A whole new group under ``method`` needs none, since no older run can have used it.
"""

from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpuvarsel import InputError

T = TypeVar("T")

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
PRESETS = ("full", "quick")


def check_at_least(key: str, value: float | None, least: float) -> None:
    """Refuse a number below ``least``. None, which stands for a default, passes."""
    if value is not None and not value >= least:
        raise InputError(f"{key}={value} is too small. Give {least} or more.")


def check_choice(key: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if value not in choices:
        raise InputError(f"{key} cannot be {value!r}. Choose from {', '.join(map(str, choices))}.")


def check_list(key: str, values: Sequence[object], choices: Collection[object] = ()) -> None:
    """Refuse an empty list, a repeated entry, or one outside ``choices`` if there are any."""
    if not values:
        raise InputError(f"{key} is empty. List at least one entry, as in '{key}=[a,b]'.")
    for value in values:
        if choices:
            check_choice(key, value, choices)
        if values.count(value) > 1:
            raise InputError(f"{key} lists {value!r} twice. List it once.")


@dataclass
class DeviceConfig:
    name: str
    threads: int | None
    memory_budget: int | None

    def __post_init__(self) -> None:
        check_at_least("device.threads", self.threads, 1)
        check_at_least("device.memory_budget", self.memory_budget, 1)


@dataclass
class DataConfig:
    names: list[str]
    path: str | None
    truth: str | None
    exclude: list[str]
    id: str | None
    transpose: bool
    folder: str | None
    cache: str | None
    mirror: str
    lazy_above: int = 2**28

    def __post_init__(self) -> None:
        check_at_least("data.lazy_above", self.lazy_above, 0)
        if self.names:
            check_list("data.names", self.names)


@dataclass
class MiclConfig:
    """Arguments of ``VarSelMixture``. None leaves one to the experiment or the estimator."""

    n_components: Any
    criterion: str
    prior: Any
    support: Any
    kinds: Any
    covariance: str | None
    estimate: str
    n_init: int | None
    verbose: bool

    def __post_init__(self) -> None:
        check_choice("method.micl.criterion", self.criterion, ("micl", "bic", "aic", "icl"))
        check_choice("method.micl.estimate", self.estimate, ("mle", "map"))
        check_at_least("method.micl.n_init", self.n_init, 1)
        if self.covariance is not None:
            check_choice(
                "method.micl.covariance", self.covariance, ("diag", "full", "pooled", "tied")
            )
        if self.prior is not None and not isinstance(self.prior, dict):
            check_choice("method.micl.prior", self.prior, ("paper", "adaptive"))
        _check_kinds("method.micl.kinds", self.kinds)
        _check_cluster_counts("method.micl.n_components", self.n_components)


@dataclass
class AutoConfig:
    """Arguments of ``AutoMixture``. None leaves one to the experiment or the estimator."""

    n_components: Any
    prepare: str
    n_views: int
    kinds: Any
    n_init: int | None
    weighting: str
    verbose: bool

    def __post_init__(self) -> None:
        check_choice("method.auto.prepare", self.prepare, ("auto", "none", "log", "counts"))
        check_at_least("method.auto.n_views", self.n_views, 1)
        check_at_least("method.auto.n_init", self.n_init, 1)
        _check_kinds("method.auto.kinds", self.kinds)
        _check_cluster_counts("method.auto.n_components", self.n_components)


def _check_kinds(key: str, kinds: Any) -> None:
    if kinds is not None:
        for kind in kinds.values() if isinstance(kinds, dict) else [kinds]:
            check_choice(key, kind, ("continuous", "count", "categorical"))


def _check_cluster_counts(key: str, given: Any) -> None:
    if given is not None:
        counts = given if isinstance(given, list) else [given]
        if not counts or any(type(count) is not int or count < 1 for count in counts):
            raise InputError(
                f"{key}={given} is not a number of clusters. "
                "Give a positive whole number, or a list such as [1,2,3]."
            )


@dataclass
class SparseKMeansConfig:
    standardize: bool
    l1_bound: float | None
    n_bounds: int
    n_permutations: int
    rule: str
    n_init: int
    max_iter: int

    def __post_init__(self) -> None:
        check_choice("method.sparse_kmeans.rule", self.rule, ("largest_gap", "one_sd"))
        for key in ("l1_bound", "n_init", "max_iter"):
            check_at_least(f"method.sparse_kmeans.{key}", getattr(self, key), 1)
        for key in ("n_bounds", "n_permutations"):
            check_at_least(f"method.sparse_kmeans.{key}", getattr(self, key), 2)


@dataclass
class StepwiseConfig:
    regressors: str
    discard_below: float
    n_init: int
    max_steps: int

    def __post_init__(self) -> None:
        check_choice("method.stepwise.regressors", self.regressors, ("subset", "all"))
        check_at_least("method.stepwise.n_init", self.n_init, 1)
        check_at_least("method.stepwise.max_steps", self.max_steps, 1)
        if not self.discard_below <= 0:
            raise InputError(
                f"method.stepwise.discard_below={self.discard_below} would discard useful "
                "variables. Give 0 or less."
            )


@dataclass
class MethodConfig:
    micl: MiclConfig
    auto: AutoConfig
    sparse_kmeans: SparseKMeansConfig
    stepwise: StepwiseConfig


@dataclass
class Config:
    """The whole config. ``experiment`` is typed by the ``Settings`` of the experiment it names."""

    experiment: Any
    preset: str
    replicates: int
    first_replicate: int
    seed: int
    out: str
    methods: list[str]
    method: MethodConfig
    data: DataConfig
    device: DeviceConfig
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, PRESETS)
        check_at_least("replicates", self.replicates, 1)
        check_at_least("first_replicate", self.first_replicate, 0)
        check_at_least("seed", self.seed, 0)
        check_list("methods", self.methods)

    @property
    def lazy_above(self) -> int | None:
        """The bytes above which a file stays on disk, for an experiment that can leave it there."""
        return None if self.scheduler is None else self.data.lazy_above


def typed(schema: type[T], values: Any, where: str = "") -> T:
    """Build the dataclass ``schema`` from a mapping, refusing unknown keys and bad values."""
    try:
        return cast(T, OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(schema), values)))
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"Config key '{where}{error.full_key}': {cause}. "
            "Add --cfg job to the command to see every key and its value."
        ) from None


def resolve(composed: DictConfig) -> Config:
    """Turn the config that Hydra composed into checked, plain values."""
    check_choice("preset", composed.preset, PRESETS)
    try:
        values = OmegaConf.to_container(composed, resolve=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Config key '{error.full_key}': {cause}. Give it a value.") from None
    return typed(Config, values)


def absent_groups(stored: Any) -> list[str]:
    """The groups under ``method`` that a stored config lacks, as in ``["method.stepwise"]``."""
    groups = (f"method.{field.name}" for field in fields(MethodConfig))
    return [group for group in groups if OmegaConf.select(stored, group) is None]


def restore(stored: Any) -> Config:
    """The config that this or an earlier version stored, with the keys that were added since."""
    whole = stored.copy()
    if groups := absent_groups(stored):
        current = _defaults()
        for group in groups:
            values = OmegaConf.to_container(OmegaConf.select(current, group), resolve=True)
            OmegaConf.update(whole, group, values)
    return typed(Config, whole)


def _defaults() -> DictConfig:
    """What ``configs/`` holds, whether or not Hydra is running. Any experiment would serve."""
    register()
    running = GlobalHydra.instance().is_initialized()
    with nullcontext() if running else initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return compose("config", ["experiment=scenarios"])


def _by_preset(full: Any, quick: Any, *, _root_: DictConfig) -> Any:
    return quick if _root_.preset == "quick" else full


def register() -> None:
    """Tell Hydra of the schema, and of ``${preset:FULL,QUICK}``, a value for each preset."""
    ConfigStore.instance().store(name="schema", node=Config)
    OmegaConf.register_new_resolver("preset", _by_preset, replace=True)
