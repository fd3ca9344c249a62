"""Count the floating-point operations of any PyTorch code.

PyTorch's own ``FlopCounterMode`` counts only matrix products, and complex ones as real. A precoder
spends most of its work in solves and in operations element by element, so these count here too.
An operation that is not listed here is named, as the count is then only a lower bound.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

# A complex multiplication and addition take as many operations as four real ones.
_COMPLEX_FACTOR = 4
# Which argument of a product has the summed axis last.
_PRODUCTS = {
    **dict.fromkeys(("mm", "bmm", "mv", "dot", "vdot", "euclidean_dist"), 0),
    **dict.fromkeys(("addmm", "baddbmm", "addmv", "sparse_addmm"), 1),
}
# The usual counts of operations for a matrix of side n, over n³.
_FACTORISATIONS = {
    "linalg_cholesky_ex": 1 / 3,
    **dict.fromkeys(("cholesky_inverse", "linalg_lu_factor_ex", "linalg_solve_ex"), 2 / 3),
    **dict.fromkeys(("linalg_lu", "linalg_det", "linalg_slogdet"), 2 / 3),
    "linalg_qr": 4 / 3,
    "linalg_inv_ex": 2,
    "linalg_eigh": 9,
    "linalg_svd": 21,
    "linalg_pinv": 23,
    "linalg_eig": 25,
}
# The operations of a substitution for each entry of its result, over n; and the matrix's place.
_SUBSTITUTIONS = {
    "linalg_solve_ex": (2, 0),
    "linalg_lu_solve": (2, 0),
    "cholesky_solve": (2, 1),
    "linalg_solve_triangular": (1, 0),
}
# The operations for each entry of the input, where PyTorch does not tag them as pointwise.
_BY_INPUT = {
    **dict.fromkeys(("sum", "mean", "prod", "cumsum", "cumprod", "amax", "amin", "max", "min"), 1),
    **dict.fromkeys(("linalg_vector_norm", "std", "var", "glu", "prelu_kernel", "hardswish"), 2),
    **dict.fromkeys(("softmax", "log_softmax", "safe_softmax", "logsumexp"), 5),
    **dict.fromkeys(("native_layer_norm", "native_batch_norm", "native_group_norm"), 5),
    "native_batch_norm_legit_no_training": 2,
    "softplus_backward": 4,
    "leaky_relu": 1,  # PyTorch 2.9 does not tag it.
}
# What only makes, moves, converts or compares numbers.
_NO_ARITHMETIC = re.compile(
    r"(new_)?(empty|zero|one|full|fill|rand|eye|arange|linspace|scalar_tensor)s?n?(_like|_strided)?"
    r"|clone|(to_)?copy|lift_fresh|local_scalar_dense|complex|conj_physical|set|resize|unsafe_\w+"
    r"|cat|stack|repeat(_interleave)?|flip|roll|tri[lu]|diag_embed|\w+_pad(_nd|\dd)|embedding"
    r"|index(_select|_put|_fill|_copy)?|gather|take|(\w+_)?scatter|masked_(fill|select)|nonzero"
    r"|(select|slice|diagonal)_backward|(to_)?(sparse|dense)(_cs[rc]|_coo\w+|_compressed\w+)?"
    r"|sort|topk|kthvalue|(nan)?median|arg(max|min)|searchsorted|bucketize|unique\w*|any|all|equal"
    r"|linalg_check_errors|(is_)?coalesced?|uniform|normal|aminmax|polar|is_set_to"
)


class Flops(NamedTuple):
    """A count of real operations, in which a multiply-add is two.

    Attributes:
        uncounted: the names of operations of unknown cost. With any, the total is a lower bound.
    """

    total: float
    uncounted: list[str]


def _stored_share(matrix: Tensor) -> float:
    """The share of its entries that a product has to touch."""
    if matrix.layout == torch.strided:
        return 1
    return matrix.to_sparse_coo().coalesce().values().numel() / max(matrix.numel(), 1)


def _operations(name: str, function: Any, args: Sequence[Any], result: Tensor) -> float | None:
    """None for an operation whose cost is not known."""
    first = args[0]
    if name in _PRODUCTS:
        left, right = args[_PRODUCTS[name] :][:2]
        count = 2.0 * result.numel() * left.shape[-1] * _stored_share(left) * _stored_share(right)
    elif name in _FACTORISATIONS or name in _SUBSTITUTIONS:
        each, place = _SUBSTITUTIONS.get(name, (0, 0))
        count = _FACTORISATIONS.get(name, 0) * first.numel() * min(first.shape[-2:])
        count += each * result.numel() * args[place].shape[-1]
    elif name == "linalg_lstsq":  # By Householder's QR, for an m×n matrix and k right-hand sides.
        n, m = sorted(first.shape[-2:])
        k = args[1].numel() / max(first[..., 0].numel(), 1)
        count = math.prod(first.shape[:-2]) * n * (2 * n * (m - n / 3) + k * (4 * m - n))
    elif name == "cdist_forward":
        count = 3.0 * result.numel() * first.shape[-1]
    elif name == "convolution":
        is_transposed = args[6]
        count = 2.0 * (first if is_transposed else result).numel() * args[1][0].numel()
    elif name.startswith("scaled_dot_product"):
        count = 4.0 * result.numel() * args[1].shape[-2]
    elif name.startswith("fft_"):
        longer = max(first, result, key=Tensor.numel)
        length = math.prod(longer.shape[axis] for axis in args[1])
        return (5 if name == "fft_c2c" else 2.5) * longer.numel() * math.log2(max(length, 1))
    elif name in _BY_INPUT:
        return float(_BY_INPUT[name] * first.numel() * (1 + first.is_complex()))
    elif name in ("index_add", "scatter_add", "scatter_reduce"):
        return float(args[3].numel())
    elif torch.Tag.pointwise in function.tags:
        return result.numel() * (2 * result.is_complex() + result.is_floating_point())
    else:
        has_fractions = result.is_floating_point() or result.is_complex()
        is_of_indices = isinstance(first, Tensor) and first.dtype in (torch.int64, torch.bool)
        return 0 if is_of_indices and not has_fractions else None
    return count * (_COMPLEX_FACTOR if first.is_complex() else 1)


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.total = 0.0
        self.uncounted: set[str] = set()

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        # An operation such as `linear` is made of those that are counted.
        with self:
            result = function.decompose(*args, **(kwargs or {}))
        if result is not NotImplemented:
            return result
        result = function(*args, **(kwargs or {}))
        name = function.overloadpacket.__name__.strip("_")
        is_view = function.is_view or torch.Tag.inplace_view in function.tags
        if is_view or _NO_ARITHMETIC.fullmatch(name):
            return result
        main = result[0] if isinstance(result, tuple) and result else result
        is_plain = function.namespace == "aten" and isinstance(main, Tensor) and args
        count = _operations(name, function, args, main) if is_plain else None
        if count is None:
            self.uncounted.add(name)
        self.total += count or 0
        return result


def count_flops(job: Callable[[], object]) -> Flops:
    """What ``job`` does in PyTorch on this thread.

    The fused forms of Transformer layers, attention and LSTMs are switched off, so that their
    parts are seen.
    """
    mha, mkldnn = torch.backends.mha, torch.backends.mkldnn
    before = mha.get_fastpath_enabled(), mkldnn.enabled
    mha.set_fastpath_enabled(False)
    mkldnn.enabled = False  # type: ignore[assignment]
    try:
        with _Counter() as counter:
            job()
    finally:
        mha.set_fastpath_enabled(before[0])
        mkldnn.enabled = before[1]
    return Flops(counter.total, sorted(counter.uncounted))
