import pytest
import torch

from satprecode.precoding.shifted import by_eigenvectors, by_tridiagonal, solve_shifted
from tests.support import assert_close


@pytest.mark.parametrize("solve", [by_eigenvectors, by_tridiagonal])
@pytest.mark.parametrize("size", [3, 10, 70])
def test_both_ways_against_one_solve_a_column(solve, size):
    torch.manual_seed(0)
    factor = torch.randn(2, 3, size, size + 1, dtype=torch.float64)
    matrix, shift = factor @ factor.mT, torch.rand(2, 3, size, dtype=torch.float64) + 0.01
    eye = torch.eye(size, dtype=torch.float64)
    inverses = torch.linalg.inv(matrix[:, :, None] + shift[..., None, None] * eye)
    columns = torch.einsum("abkik->abik", inverses)
    expected = (columns, columns.diagonal(0, -2, -1), (columns * (matrix @ columns)).sum(-2))
    for ours, theirs in zip(solve(matrix, shift), expected, strict=True):
        assert_close(ours, theirs, 1e-10)


def test_a_singular_matrix_with_tiny_shifts_keeps_its_accuracy():
    """For A = vvᵀ, z_kᵀ A z_k = v_k²/(‖v‖² + μ)²."""
    v = torch.linspace(0.3, 1.1, 6, dtype=torch.float64)
    shift = torch.tensor([[1e-9], [1.0]], dtype=torch.float64).expand(2, 6)
    energy = solve_shifted(torch.outer(v, v).repeat(2, 1, 1), shift).energy
    assert_close(energy, (v / (v @ v + shift)) ** 2, 1e-9)
