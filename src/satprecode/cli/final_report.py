"""The study that a run's best checkpoint goes through at its end."""

import warnings

import pandas as pd
from lightning import Trainer

from satprecode._utils.errors import InputError
from satprecode.api.trained import load_trained
from satprecode.cli.build import Config, build_schemes, build_study
from satprecode.cli.run_folder import RunFolder
from satprecode.criteria.names import as_criterion
from satprecode.evaluation.against_best import QUANTILES
from satprecode.evaluation.report import write_report, write_satellites
from satprecode.io.channels.drop_source import FileDrops
from satprecode.training.loaders import PrecodingData
from satprecode.training.wandb_runs import log_report

_LOGGED = ("criterion", "sum_rate", "ratio", "delivered_rate", "ratio_to_solver", *QUANTILES)


class FinalReport:
    """The config's study on the test drops. The constructor only checks it."""

    def __init__(self, config: Config, data: PrecodingData, of_fleets: bool) -> None:
        source = data.source
        is_of_areas = of_fleets and "area" in config["study"]
        criterion = config.get("criterion")
        if criterion and config["data"].get("problems"):
            try:
                as_criterion(criterion).served(source.drops([0], "test", data.seed))
            except InputError:  # Training draws demands, but a study has only the scenario's.
                criterion = None
        self._study = build_study(
            config,
            source.scenario if is_of_areas and isinstance(source, FileDrops) else source,
            draws=config["report"]["draws"],
            drops=data.counts["test"],
            split="test",
            seed=data.seed,
            criterion=criterion,
        )
        self._baselines = build_schemes(config, config["report"]["schemes"])
        name = str(config["model"]["name"])
        self._name = f"{name} (this run)" if name in self._baselines else name
        self._data = data
        self._workers = config["workers"]

    def write(self, run: RunFolder, trainer: Trainer, step: int) -> pd.DataFrame:
        """Run the study, write its files, and log the results at the checkpoint's ``step``."""
        data = self._data
        with warnings.catch_warnings():  # This study is there to try the network at other sizes.
            warnings.filterwarnings("ignore", "the input is far .*, at the points")
            results = self._study.run({**self._baselines, self._name: load_trained(run.best)})
        pictures = write_report(results, run.report, self._workers)
        write_satellites(run.report, data.source, data.counts["test"], "test", data.seed)
        own = results[(results.scheme == self._name) & (results.axis != "iterations")]
        rows = own[own.metric.isin(_LOGGED)].itertuples()
        metrics = {f"test/{row.metric}/{row.label}": row.value for row in rows}
        for logger in trainer.loggers:
            logger.log_metrics(dict(metrics), step=step)
            logger.finalize("success")
        log_report(trainer.loggers, results, pictures, run.best)
        return results
