"""The callback that rates a network at sizes that it was not trained on."""

from collections.abc import Sequence, Sized
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_int, check_list
from satprecode._utils.errors import InputError, warn
from satprecode._utils.seeding import seeded
from satprecode.evaluation.points import label_of
from satprecode.fused import fused_kernels
from satprecode.scenario import DropSource, Scenario
from satprecode.system.csi import CSI
from satprecode.system.csi_error import sections_of
from satprecode.training.base import PrecodingModule
from satprecode.training.random_system_data import RandomSystemData
from satprecode.training.scores import jackknife_means

MEAN_RATIO = "scalability/mean_ratio"
WORST_RATIO = "scalability/worst_ratio"


class ScalabilityEvaluation(Callback):
    """Logs the expected sum rate at other numbers of users, satellites and antennas.

    Each value makes one size, at which all else is the source's own. For each size it logs R_E as
    ``sum_rate/K=96``, ``sum_rate/S=8`` or ``sum_rate/16x16``, and that over MS-JoCDWM's as
    ``ratio/K=96`` and so on. ``scalability/mean_ratio`` and ``scalability/worst_ratio`` sum up all
    sizes. Any logger gets them, and ``ModelCheckpoint`` and ``EarlyStopping`` can monitor them.
    If the module has a criterion, ``value/K=96`` is its value, and the ratios are to ``pricing``.

    It runs on validation drops: with each validation, or else after each epoch, and on the final
    weights. Under ``Trainer.test`` it takes test drops, and its names start with ``test/``.

    Args:
        num_users: values of K.
        num_satellites: values of S.
        array: arrays, such as ``"16x16"`` or ``(16, 16)``.
        drops: how many drops to rate at each size.
        draws: how often each drop's fading and phase errors are drawn.
        source: the scenario or other source whose sizes are changed. None is the data module's.
        seed: the seed of the drops.
        every_n_validations: how often it runs during training.
        terminal_array: the terminal's arrays, which are logged as ``ratio/terminal=2x2``.

    Example:
        >>> ScalabilityEvaluation(num_users=[12, 96], array=["16x16"]).labels
        ['K=12', 'K=96', '16x16']
    """

    def __init__(
        self,
        num_users: Sequence[int] = (),
        num_satellites: Sequence[int] = (),
        array: Sequence[str | tuple[int, int]] = (),
        *,
        drops: int = 8,
        draws: int = 128,
        source: DropSource | None = None,
        seed: int = 0,
        every_n_validations: int = 1,
        terminal_array: Sequence[str | tuple[int, int]] = (),
    ) -> None:
        self._sizes: dict[str, dict[str, Any]] = {}
        axes: dict[str, Any] = {"num_users": num_users, "num_satellites": num_satellites}
        for axis, values in (axes | {"array": array, "terminal.array": terminal_array}).items():
            is_array = axis not in axes
            if is_array and isinstance(values, tuple) and list(map(type, values)) == [int, int]:
                values = [values]
            is_empty = values is None or (isinstance(values, Sized) and not len(values))
            for value in [] if is_empty else check_list(axis, values):
                if is_array:
                    value = "{}x{}".format(*limits.check_array(value, axis))
                else:
                    value = check_int(axis, value, 1)
                self._sizes[label_of(axis, value)] = {axis: value}
        if not self._sizes:
            raise InputError(
                "give at least one size, in num_users, num_satellites, array or terminal_array"
            )
        self.drops = check_int("drops", drops, 1)
        self.draws = check_int("draws", draws, 1)
        self.source = source
        self.seed = check_int("seed", seed)
        self.every_n_validations = check_int("every_n_validations", every_n_validations, 1)
        self._sources: dict[str, DropSource] = {}
        self._validations = 0
        self._rated_step: int | None = None

    @property
    def labels(self) -> list[str]:
        """The sizes, as the names of the metrics end."""
        return list(self._sizes)

    @property
    def state_key(self) -> str:
        return f"{type(self).__qualname__}{self.labels}"

    def state_dict(self) -> dict[str, Any]:
        return {"validations": self._validations}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._validations = state_dict["validations"]

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if not isinstance(pl_module, PrecodingModule):
            raise InputError("ScalabilityEvaluation needs a satprecode.training.PrecodingModule")
        if stage != "predict":
            data = getattr(trainer, "datamodule", None)
            self._sources = self.sources_of(self.source or getattr(data, "source", None))
        self._rated_step = None
        if stage == "fit":
            self._validations = 0

    def sources_of(self, source: DropSource | None) -> dict[str, DropSource]:
        """A source at each size that it can supply, by label."""
        if source is None:
            raise InputError("ScalabilityEvaluation needs source=, as these loaders have none")
        if RandomSystemData._takes(source):  # It has no one size to vary.
            source = Scenario(**sections_of(source), demand=getattr(source, "demand", None))
        variants = {label: source.variant(**size) for label, size in self._sizes.items()}
        sources = {label: one for label, one in variants.items() if one is not None}
        if missing := ", ".join(label for label in variants if label not in sources):
            if not sources:
                raise InputError(f"these drops cannot supply the sizes {missing}")
            note = f"these drops cannot supply, so the scalability leaves out: {missing}"
            warn(note, stacklevel=2)
        for one in sources.values():  # A size that is too large is refused before training.
            csi = one.drops([0], "val", self.seed)
            limits.drops_per_chunk(csi.num_users, csi.num_satellites, csi.num_antennas)
        return sources

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._log_if_due(trainer, pl_module)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.enable_validation:
            self._log_if_due(trainer, pl_module)

    def _log_if_due(self, trainer: Trainer, module: LightningModule) -> None:
        # The first one always counts, so that a callback that monitors a metric finds it.
        is_due = self._validations % self.every_n_validations == 0
        self._validations += 1
        if is_due or trainer.state.fn != "fit":
            module.log_dict(self._metrics(module, "val"), sync_dist=True)
            self._rated_step = trainer.global_step

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._rated_step == trainer.global_step:
            return
        metrics = self._metrics(pl_module, "val")
        trainer.callback_metrics.update(metrics)
        values = {name: float(value) for name, value in metrics.items()}
        for logger in trainer.loggers:  # Lightning allows no `log` in this hook.
            logger.log_metrics(values, step=trainer.global_step)

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        metrics = self._metrics(pl_module, "test")
        pl_module.log_dict({f"test/{name}": v for name, v in metrics.items()}, sync_dist=True)

    def _metrics(self, module: Any, split: str) -> dict[str, Tensor]:
        modes = {layer: layer.training for layer in module.modules()}
        module.eval()
        count = min(min(self.drops, s.count(split) or self.drops) for s in self._sources.values())
        metrics = {}
        try:
            for label, source in self._sources.items():
                means = self._means(module, source.drops(range(count), split, self.seed))
                own, reference = means["sum_rate"], means["reference"]
                metrics[f"sum_rate/{label}"] = own
                metrics[f"ratio/{label}"] = torch.where(reference > 0, own / reference, 0)
                if module.criterion:
                    metrics |= {f"value/{label}": means["value"], f"ratio/{label}": means["share"]}
        finally:
            for layer, mode in modes.items():
                layer.training = mode
        ratios = torch.stack([metrics[f"ratio/{label}"] for label in self._sources])
        metrics |= {MEAN_RATIO: ratios.mean(0), WORST_RATIO: ratios.amin(0)}
        return module._keep_jackknife(metrics)

    @torch.no_grad()
    @fused_kernels()
    def _means(self, module: PrecodingModule, csi: CSI) -> dict[str, Tensor]:
        """The network's scores and its references' on the same fading, as `jackknife_means`."""
        rates = []
        for first, part in csi.to(module.device).chunks(antennas=True):
            with seeded(first, part.device):
                rates.append(module._rates(part, self.draws, first))
        return {name: jackknife_means(torch.cat([one[name] for one in rates])) for name in rates[0]}
