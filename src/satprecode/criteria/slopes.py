"""A criterion's value and derivatives for a solver, with the checks that a user's code needs."""

from typing import Any

import torch
from torch import Tensor

from satprecode._utils.errors import InputError
from satprecode.criteria.base import Criterion
from satprecode.criteria.sum_rate import SumRate


def checked(criterion: Criterion, value: Any, rates: Tensor) -> Tensor:
    """The value, if it is one number a drop."""
    if not isinstance(value, Tensor) or value.shape != rates.shape[:1] or value.is_complex():
        found = (
            f"{value.dtype} {list(value.shape)}" if torch.is_tensor(value) else repr(type(value))
        )
        raise InputError(
            f"the criterion {criterion.name} must give a tensor of one real value a drop, "
            f"[{len(rates)}], not {found}; sum over the last axis alone"
        )
    if value.isnan().any():
        raise InputError(
            f"the criterion {criterion.name} gave NaN; it must hold for rates and demands of 0 too"
        )
    return value.to(rates.dtype)


def checked_value(criterion: Criterion, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
    """`Criterion.of_rates`, if it is one number a drop."""
    return checked(criterion, criterion.of_rates(rates.clone(), power_w.clone(), csi), rates)


def slopes_of(
    criterion: Criterion, rates: Tensor, power_w: Tensor, csi: Any, width: float
) -> tuple[Tensor, Tensor]:
    """The derivatives of `Criterion.smoothed` by the rates and by the watts.

    They are themselves differentiable if the rates are, so that a network can train through them.
    """
    if type(criterion) is SumRate:
        return csi.weight * csi.present * criterion.slope(rates), torch.zeros_like(power_w)
    is_training = torch.is_grad_enabled() and rates.requires_grad
    with torch.inference_mode(False), torch.enable_grad():
        # A logarithm or a root of the rates has no slope at 0.
        inputs = [(given + 1e-30).requires_grad_() for given in (rates, power_w)]
        rates, power_w = (one.clone() for one in inputs)
        try:
            value = checked(criterion, criterion.smoothed(rates, power_w, csi, width), rates)
            by_rate, by_watt = torch.autograd.grad(
                value.sum(), inputs, create_graph=is_training, materialize_grads=True
            )
        except RuntimeError as error:
            raise InputError(
                f"the criterion {criterion.name} has no gradient; write it in PyTorch's "
                f"operations on its arguments, without detach, item or NumPy ({error})"
            ) from None
    if not (by_rate.sum() + by_watt.sum()).isfinite():
        raise InputError(f"the gradient of the criterion {criterion.name} is NaN or infinite")
    return by_rate, by_watt


def check_start(criterion: Criterion, value: Tensor, size: Tensor) -> None:
    """Refuse a criterion whose value or slopes, of this size in each drop, lead nowhere."""
    if value.isinf().any():
        raise InputError(
            f"the criterion {criterion.name} is infinite where the solver starts; users who are "
            "not csi.present, or see no satellite, have the rate 0"
        )
    if not (size > 0).all():
        raise InputError(
            f"the criterion {criterion.name} has no gradient towards higher rates or lower power "
            "where the solver starts; it must be smooth, and is maximised"
        )
