// Solves (A + μ_k I) z_k = e_k for every k, where A = diag(root) G diag(root).
//
// Householder reflections give A = Q T Qᵀ with a tridiagonal T, which is an eigendecomposition
// without its costlier half. The Thomas algorithm then solves all K systems side by side. Where
// rounding in a singular A may have spoilt the result, the decomposition is carried to its end.
#pragma once

#include "product.hpp"

namespace satprecode {

class ShiftedSolver {
 public:
  explicit ShiftedSolver(Index users) : n_(users) {}

  // Gives the beams root ∘ z_k in columns, their pattern G·beams, each (z_k)_k and each beam's
  // power. Unless they are the `last` of an iteration, their pattern may be less exact.
  void solve(View<const double> gram, const double* root, const double* shift, View<double> beams,
             View<double> pattern, double* diagonal, double* power, bool last);

 private:
  void decompose(View<const double> gram, const double* root, View<double> transposed);
  void by_eigenvectors(View<const double> gram, const double* root, const double* shift,
                       View<double> beams, View<double> vectors, double* diagonal, double* power);
  void tridiagonalise();
  void reflect_row(Index row);
  void accumulate_reflections();
  void solve_tridiagonal(const double* shift, View<double> right, View<double> ratio);
  bool pattern_without_product(const double* root, const double* shift, View<double> beams,
                               View<double> pattern, const double* diagonal, double* power);

  Index n_;
  // Row i of `a_` ends up as the reflector that made row i tridiagonal, and later as the solutions.
  Matrix<> a_{n_, n_}, q_{n_, n_};
  Row<> main_{n_}, off_{n_}, tau_{n_}, w_{n_}, next_w_{n_}, none_{n_};
};

}  // namespace satprecode
