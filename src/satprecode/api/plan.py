"""What a scheme is asked to do, the one check of that against its record, and what comes back."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_choice, check_int, store
from satprecode._utils.errors import InputError, SatprecodeWarning, UnmetDemandsError
from satprecode.api.scheme import Scheme, network_of
from satprecode.api.solution import Solution
from satprecode.criteria import Criterion, MinPower, SumRate
from satprecode.criteria.names import NAMED, as_criterion, settings_of
from satprecode.flux.check import FluxResult
from satprecode.flux.doubts import warn_before_precoding, warn_of_unreached
from satprecode.flux.zones import Zone
from satprecode.nn.input_summary import InputSummary
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet

_LARGE_POINTING_ERROR_DEG = 0.5
_UNWEIGHTED = set(NAMED.values()) - {SumRate}


class Result(NamedTuple):
    """What the dispatch returns for some drops.

    Attributes:
        precoder: a `SparsePrecoder` for a `Fleet` or a plan that needs one, and otherwise
            `AntennaWeights`. It is within all limits.
        summaries: of a trained network's input, batch by batch.
        flux: with zones, what the check of each drop found.
        promised: with a ``promise``, [R_E or R_AP1, drop, user] within each cluster alone.
        unseen: how many of a fleet's users see no satellite.
        solution: what `solve` reports, from a scheme that gives it.
        is_short: from a network for ``min_power``, whether each drop misses a demand.
    """

    precoder: Any
    summaries: Sequence[InputSummary] = ()
    flux: Sequence[FluxResult] = ()
    promised: Tensor | None = None
    unseen: int = 0
    solution: Solution | None = None
    is_short: Sequence[bool] = ()


def require_demands_met(results: Sequence[Result]) -> None:
    """Refuse a precoder for ``min_power`` that misses a demand."""
    if solutions := [result.solution for result in results if result.solution]:
        Solution.concat(solutions).require_demands_met()
    if any(is_short := [one for result in results for one in result.is_short]):
        raise UnmetDemandsError(
            f"the network has not met every demand in {sum(is_short)} of {len(is_short)} drops, "
            f"first in drop {is_short.index(True)}; pricing tells whether any precoder can. "
            "Lower them, or use the criterion met_demand or max_min"
        )


@dataclass(frozen=True)
class Plan:
    """How to precode. The constructor refuses what the scheme does not take.

    Attributes:
        options: the scheme's own, and ``criterion``. A scheme that cannot aim at it says so.
        polish: iterations of the solver on the scheme's result.
        cluster_size: for a scheme that knows only a cluster. None takes all satellites as one.
        zones: in which the flux density is limited.
        promise: with ``cluster_size``, the draws and the seed with which to rate each cluster as if
            it were alone.
        warn: false for a caller that runs it many times, and sees to the warnings itself.
        name: the scheme's, in messages. By default its own.
        flux_confidence: the share of the draws of errors in which each zone's limit must hold.
        missed: the criterion that was asked for, if the scheme cannot aim at it.
    """

    scheme: Scheme
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    polish: int = 0
    cluster_size: int | None = None
    zones: list[Zone] | None = None
    promise: tuple[int, int] | None = None
    warn: bool = True
    name: str = ""
    flux_confidence: float | None = None
    missed: Criterion | None = None

    def __post_init__(self) -> None:
        scheme = self.scheme
        store(self, name=self.name or scheme.name)
        check_int("polish", self.polish)
        if self.cluster_size is not None:
            check_int("cluster_size", self.cluster_size, 1, limits.MAX_SATELLITES)
            if scheme.takes_fleets:
                raise InputError(
                    "cluster_size is for the schemes that know only one cluster; a fleet scheme "
                    "takes serving_satellites"
                )
        parameters = list(scheme.__signature__.parameters.values())[1:] if self.options else []
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            if "criterion" in self.options and not scheme.takes_option("criterion"):
                self._translate_criterion()
            known = ["polish", *(p.name for p in parameters if p.name != "protection")]
            for name in self.options:
                check_choice("an option of this method", name, known)
        if self.polish and (scheme.gives_solutions or type(self.aim) is not SumRate):
            raise InputError(f"polish is for a sum rate, and not for {self.name} with {self.aim}")

    def _translate_criterion(self) -> None:
        """For a scheme without that option. It may still take a sum rate as ``fairness``."""
        options = dict(self.options)
        given = options.pop("criterion")
        criterion = self.scheme.criterion if given is None else as_criterion(given)
        is_its_own = settings_of(criterion) in self.scheme.trained_for("criteria")
        if (
            given is not None
            and type(criterion) is type(self.scheme.criterion) is SumRate
            and self.scheme.takes_option("fairness")
        ):
            if options.setdefault("fairness", criterion.fairness) != criterion.fairness:
                raise InputError(f"fairness={options['fairness']} contradicts {criterion}")
        elif criterion != self.scheme.criterion and not is_its_own:
            store(self, missed=criterion)
        store(self, options=options)

    @property
    def aim(self) -> Any:
        """What the scheme aims at under these options."""
        is_ours = self.scheme.is_built_in or network_of(self.scheme) is not None
        if is_ours and self.options.get("criterion") is not None:
            return as_criterion(self.options["criterion"])
        fairness = self.options.get("fairness")
        return self.scheme.criterion if fairness is None else SumRate(fairness)

    def warn_of_the_request(self, system: CSI | Fleet) -> None:
        """Say, before the work, what the scheme will ignore and what the model does not cover."""
        system.warn_if_beyond_model()
        if self.missed:
            _warn(f"{self.scheme.name} cannot aim at {self.missed}, and ignores it; pricing can")
        if not system.terminal.is_plain and not self.scheme.takes_terminals:
            _warn(
                f"{self.scheme.name} is blind to the terminal {system.terminal}, and precodes for "
                "one antenna; pricing precodes for it"
            )
        if system.hardware.mcs and type(self.aim) is MinPower:
            _warn(
                "min_power meets the demands under the MCS table's envelope, and a user is sent "
                "the highest step below that; ask for a little more than a step of the table"
            )
        self._warn_of_the_training(system)
        takes_any = self.scheme.gives_solutions or self.scheme.takes_criteria
        if takes_any and type(self.aim) in _UNWEIGHTED:
            weights = system.weight[system.present]
            if (weights != weights[:1]).any():
                _warn(f"the users' weights do not count in {self.aim.name}, but only in sum_rate")
        error_deg = system.direction_error_deg
        if error_deg >= _LARGE_POINTING_ERROR_DEG and not self.scheme.takes_direction_errors:
            _warn(
                f"{self.scheme.name} does not widen its nulls for {error_deg:.2g}° of pointing "
                "error or CSI error, which can cost a fifth of the rate; fleetnet and ms_wsr do"
            )
        if self.zones:
            warn_before_precoding(system, self.zones, self.flux_confidence)

    def _warn_of_the_training(self, system: CSI | Fleet) -> None:
        scheme, terminal = self.scheme, system.terminal
        criteria = dict.fromkeys(one["name"] for one in scheme.trained_for("criteria"))
        is_asked = scheme.takes_option("criterion") or "fairness" in self.options
        if criteria and is_asked and (asked := settings_of(self.aim)["name"]) not in criteria:
            _warn(f"{scheme.name} was trained for {', '.join(criteria)}, and not for {asked}")
        terminals = scheme.trained_for("terminals") if scheme.takes_terminals else []
        # A network that has seen a receiver with several arrays is taken to know it with any.
        alike = [one for one in terminals if one.endswith(terminal.receiver)]
        if terminals and terminal.kind not in terminals and len(alike) < 3:
            _warn(f"{scheme.name} was trained for {', '.join(terminals)}, and not for {terminal}")

    def warn_of_the_results(self, system: CSI | Fleet, results: Sequence[Result]) -> None:
        """Say what the work has found, once for all drops."""
        if summaries := [summary for result in results for summary in result.summaries]:
            self.scheme.warn_of_summaries(summaries)
        statuses = [one for result in results if result.solution for one in result.solution.status]
        if unfinished := statuses.count("iteration_limit"):
            _warn(
                f"{unfinished} of {len(statuses)} drops reached max_iterations unfinished; allow "
                "more, or round any kink of your own criterion"
            )
        checks = [check for result in results for check in result.flux]
        if self.zones:
            peak_db = np.max([check.peak_db for check in checks], 0)
            warn_of_unreached(self.zones, np.isfinite(peak_db))
        if unseen := sum(result.unseen for result in results):
            _warn(f"{unseen} of {int(system.present.sum())} users see no satellite, and get 0")
        if inside := sum(check.users_inside for check in checks):
            _warn(
                f"{inside} of {int(system.present.sum())} users are inside a protected zone, and "
                "are served only as far as its limit allows"
            )

    @staticmethod
    def serving(scheme: Scheme, satellites: int, options: Mapping[str, Any], **more: Any) -> "Plan":
        """For any scheme on a fleet, in which so many satellites may serve one user together."""
        if not scheme.takes_fleets:
            return Plan(scheme, cluster_size=satellites, **more)
        if scheme.takes_option("serving_satellites"):
            options = {**options, "serving_satellites": satellites}
        return Plan(scheme, options, **more)

    @property
    def needs_fleet(self) -> bool:
        """Whether it works on lists of links, also where it is given a cluster's CSI."""
        return self.scheme.takes_fleets or self.cluster_size is not None or bool(self.zones)


def _warn(note: str) -> None:
    warnings.warn(note, SatprecodeWarning, stacklevel=5)
