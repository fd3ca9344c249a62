#include "shifted.hpp"

#include <cmath>

#include "batch.hpp"
#include "eigenvectors.hpp"

namespace satprecode {
namespace {

// The most that rounding in A may be of a beam's power.
constexpr double kMaxError = 1e-9;
// Eigenvalues below this share of the largest are A's null space.
constexpr double kNull = 1e-15;
constexpr Index kStep = kLanes<double>;

// 0, 1, 2, ... in the lanes.
Doubles lane_numbers() {
  Doubles numbers{};
  for (Index i = 0; i < kStep; ++i) numbers[i] = double(i);
  return numbers;
}

// Zeroes a row from `length` up to the end of the vector that holds that place.
void cut(double* row, Index length) {
  double* last = row + length / kStep * kStep;
  at(last) = lane_numbers() < double(length % kStep) ? at(last) : Doubles{};
}

}  // namespace

// Turns a finished row into v, so that I − τ v vᵀ leaves only its entry next to the diagonal.
void ShiftedSolver::reflect_row(Index i) {
  double* v = a_[i];
  main_[i] = v[i];
  cut(v, i);
  if (i == 0) return;
  const double square = dot(i, v, v), last = v[i - 1];
  const double norm = square > 1e-280 ? std::copysign(std::sqrt(square), last) : 0;
  off_[i] = -norm;
  tau_[i] = norm == 0 ? 0 : 1 / (square + norm * last);
  double* end = v + (i - 1) / kStep * kStep;
  at(end) += lane_numbers() == double((i - 1) % kStep) ? Doubles{} + norm : Doubles{};
}

// One pass over the leading block applies a reflection, A −= v wᵀ + w vᵀ, and sums A v for the
// next.
void ShiftedSolver::tridiagonalise() {
  const View<double> a = a_;
  double *w = w_, *next_w = next_w_;
  const double* v = none_;
  w_.clear();
  for (Index i = n_ - 1; i >= 0; --i) {
    double* next_v = a[i];
    along(i + 1, [&, vi = v[i], wi = w[i]](Index j) {
      at(next_v + j) -= vi * at(w + j) + wi * at(v + j);
    });
    reflect_row(i);
    in_panels(i, [&](Index first, auto vectors) {
      Doubles vs[vectors], ws[vectors], sum[vectors] = {};
      for (int j = 0; j < vectors; ++j)
        vs[j] = at(v + first + j * kStep), ws[j] = at(w + first + j * kStep);
      for (Index r = 0; r < i; ++r) {
        const double vr = v[r], wr = w[r], next = next_v[r];
        for (int j = 0; j < vectors; ++j) {
          Doubles& entry = at(a[r] + first + j * kStep);
          const Doubles value = entry - vr * ws[j] - wr * vs[j];
          entry = value, sum[j] += next * value;
        }
      }
      for (int j = 0; j < vectors; ++j) at(next_w + first + j * kStep) = sum[j] * tau_[i];
    });
    const double half = tau_[i] / 2 * dot(i, next_w, next_v);
    along(i, [&](Index j) { at(next_w + j) -= half * at(next_v + j); });
    v = next_v, std::swap(w, next_w);
  }
}

// Q = H_{n−1} ··· H_1. Its columns are independent, so a panel stays in the cache throughout.
void ShiftedSolver::accumulate_reflections() {
  const View<double> a = a_, q = q_;
  q_.clear();
  for (Index i = 0; i < n_; ++i) q[i][i] = 1;
  in_panels(n_, [&](Index first, auto vectors) {
    // Each pass applies reflection i, and sums vᵀQ for reflection i + 1.
    Doubles step[vectors] = {};
    for (Index i = first; i < n_; ++i) {
      const double *v = a[i], *next_v = i + 1 < n_ ? a[i + 1] : static_cast<double*>(none_);
      Doubles sum[vectors];
      for (int j = 0; j < vectors; ++j) sum[j] = next_v[i] * at(q[i] + first + j * kStep);
      for (Index r = 0; r < i; ++r) {
        const double vr = v[r], next = next_v[r];
        for (int j = 0; j < vectors; ++j) {
          Doubles& entry = at(q[r] + first + j * kStep);
          const Doubles value = entry - vr * step[j];
          entry = value, sum[j] += next * value;
        }
      }
      for (int j = 0; j < vectors; ++j) step[j] = sum[j] * (i + 1 < n_ ? tau_[i + 1] : 0);
    }
  });
}

// Column k of `a_` becomes (T + μ_k I)⁻¹ times column k of `right`.
void ShiftedSolver::solve_tridiagonal(const double* shift, View<double> right, View<double> ratio) {
  const View<double> y = a_;
  double* mu = w_;
  for (Index k = 0; k < padded(n_); ++k) mu[k] = shift[std::min(k, n_ - 1)];
  for (Index i = 0; i < n_; ++i) {
    const double main = main_[i], before = i ? off_[i] : 0, after = i + 1 < n_ ? off_[i + 1] : 0;
    along(n_, [&](Index k) {
      Doubles pivot = main + at(mu + k), value = at(right[i] + k);
      if (i) pivot -= before * at(ratio[i - 1] + k), value -= before * at(y[i - 1] + k);
      const Doubles inverse = 1 / pivot;
      at(ratio[i] + k) = after * inverse, at(y[i] + k) = value * inverse;
    });
  }
  for (Index i = n_ - 2; i >= 0; --i)
    along(n_, [&](Index k) { at(y[i] + k) -= at(ratio[i] + k) * at(y[i + 1] + k); });
}

// A z = e − μ z gives the pattern at once, but it cancels at a low SNR and magnifies the rounding
// in weak rows. Returns whether a bound on both is small beside every beam's power.
bool ShiftedSolver::pattern_without_product(const double* root, const double* shift,
                                            View<double> beams, View<double> pattern,
                                            const double* diagonal, double* power) {
  const double* mu = w_;  // The shifts, padded by solve_tridiagonal.
  double largest = 0;     // At least A's largest eigenvalue over three.
  for (Index i = 0; i < n_; ++i) {
    largest = std::max({largest, main_[i], std::abs(off_[i])});
    const double inverse = root[i] > 0 ? 1 / root[i] : 0;
    along(n_, [&, factor = -inverse * inverse](Index k) {
      at(pattern[i] + k) = factor * (at(mu + k) * at(beams[i] + k));
    });
    pattern[i][i] = inverse * (1 - shift[i] * diagonal[i]);
  }
  column_dots(n_, n_, beams, pattern, power);
  bool accurate = true;
  for (Index k = 0; k < n_; ++k) {
    const double rounding = 1e-16 * diagonal[k] * (1 + largest / shift[k]);
    accurate &= root[k] == 0 || (rounding > 0 && rounding <= kMaxError * power[k]);
  }
  return accurate && std::isfinite(dot(n_, power, power));
}

// Gives A = Q T Qᵀ, with Qᵀ also in `transposed`.
void ShiftedSolver::decompose(View<const double> gram, const double* root,
                              View<double> transposed) {
  const Index n = n_;
  for (Index i = 0; i < n; ++i) {
    double* __restrict row = a_[i];
    at(row + padded(n) - kStep) = at(transposed[i] + padded(n) - kStep) = Doubles{};
    for (Index k = 0; k < n; ++k) row[k] = root[i] * gram[i][k] * root[k];
  }
  tridiagonalise();
  accumulate_reflections();
  transpose(n, n, q_, transposed);
}

// Accurate however singular A is, since the beams leave out its null space.
void ShiftedSolver::by_eigenvectors(View<const double> gram, const double* root,
                                    const double* shift, View<double> beams, View<double> vectors,
                                    double* diagonal, double* power) {
  const Index n = n_;
  decompose(gram, root, vectors);
  diagonalise(n, main_, off_, vectors);
  const double null = kNull * *std::max_element(&main_[0], main_ + n);
  double* mu = w_;
  for (Index k = 0; k < padded(n); ++k)
    mu[k] = shift[std::min(k, n - 1)], diagonal[k] = power[k] = 0;
  for (Index i = 0; i < n; ++i)
    along(n, [&, value = main_[i] > null ? main_[i] : 0](Index k) {
      const Doubles filtered = at(vectors[i] + k) / (value + at(mu + k));
      at(diagonal + k) += filtered * at(vectors[i] + k);
      at(a_[i] + k) = value > 0 ? filtered : Doubles{};
      at(power + k) += value * at(a_[i] + k) * filtered;
    });
  multiply(n, n, n, vectors.transposed(), a_, beams,
           [=](Doubles& out, Doubles sum, Index i, Index) { out = root[i] * sum; });
}

void ShiftedSolver::solve(View<const double> gram, const double* root, const double* shift,
                          View<double> beams, View<double> pattern, double* diagonal, double* power,
                          bool last) {
  const Index n = n_;
  decompose(gram, root, pattern);  // The two results serve as scratch until they are due.
  solve_tridiagonal(shift, pattern, beams);
  column_dots(n, n, pattern, a_, diagonal);
  multiply(n, n, n, q_, a_, beams,
           [=](Doubles& out, Doubles sum, Index i, Index) { out = root[i] * sum; });
  if (!last && pattern_without_product(root, shift, beams, pattern, diagonal, power)) return;
  multiply(n, n, n, gram, beams, pattern);
  column_dots(n, n, beams, pattern, power);
  column_dots(n, n, beams, beams, w_);
  bool accurate = true;
  for (Index k = 0; k < n; ++k)
    accurate &= root[k] == 0 || (1e-16 * w_[k] <= kMaxError * power[k] && diagonal[k] > 0);
  if (accurate) return;
  by_eigenvectors(gram, root, shift, beams, pattern, diagonal, power);
  multiply(n, n, n, gram, beams, pattern);
}

KERNEL solve_shifted(Index threads, Index count, Index n, const double* gram, const double* root,
                     const double* shift, double* beams, double* diagonal, double* power) {
  return for_each(count, threads, [=] {
    return [=, solver = ShiftedSolver(n), columns = Matrix<>(n, n), pattern = Matrix<>(n, n),
            rows = Matrix<>(2, n)](Index i) mutable {
      solver.solve({gram + i * n * n, n}, root + i * n, shift + i * n, columns, pattern, rows[0],
                   rows[1], true);
      columns.store(beams + i * n * n);
      std::copy_n(rows[0], n, diagonal + i * n), std::copy_n(rows[1], n, power + i * n);
    };
  });
}

}  // namespace satprecode
