#include "zero_forcing.hpp"

#include <cmath>

#include "batch.hpp"

namespace satprecode {

// With G + ridge = UᵀU, one elimination gives U and R = U⁻ᵀ row by row. The inverse is RᵀR.
void RegularisedInverse::compute(View<const double> gram, const double* loading,
                                 View<double> inverse) {
  constexpr Index kBlock = 8;
  const Index n = n_, width = padded(n);
  const View<double> u = inverse, r = root_;
  for (Index i = 0; i < n; ++i) {
    ridge_[i] = 1 / std::clamp(loading[i], kMinLoading, kMaxLoading);
    at(u[i] + width - kLanes<double>) = Doubles{};
    for (Index k = i / kBlock * kBlock; k < n; ++k) u[i][k] = gram[i][k];
    u[i][i] += ridge_[i];
  }
  root_.clear();
  for (Index first = 0; first < n; first += kBlock) {
    const Index last = std::min(first + kBlock, n), rows = last - first;
    const auto above = u.from(0, first).transposed();
    multiply(rows, n - first, first, above, u.from(0, first), u.from(first, first), kSubtract);
    in_panels(first, [&](Index j, auto vectors) {
      multiply_panel<vectors>(rows, j, first - j, above.from(0, j), r.from(j, 0), r.from(first, 0),
                              kSubtract);
    });
    for (Index i = first; i < last; ++i) r[i][i] = 1;
    for (Index i = first; i < last; ++i) {
      const double reciprocal = 1 / u[i][i], scale = std::sqrt(reciprocal);
      double factor[kBlock];
      for (Index below = i + 1; below < last; ++below)
        factor[below - first] = u[i][below] * reciprocal;
      const auto eliminate = [&](View<double> m, Index j) {
        const Doubles row = at(m[i] + j);
        for (Index below = i + 1; below < last; ++below)
          at(m[below] + j) -= factor[below - first] * row;
        at(m[i] + j) = row * scale;
      };
      along(n - first, [&](Index j) { eliminate(u, first + j); });
      along(last, [&](Index j) { eliminate(r, j); });
    }
  }
  // In a small matrix, mirroring one triangle takes longer than working it out twice.
  const bool mirrored = n > 96;
  in_panels(n, [&](Index j, auto vectors) {
    for (Index i = mirrored ? j / kBlock * kBlock : 0; i < n; i += kBlock) {
      const Index top = std::max(i, j);  // R is zero above it.
      multiply_panel<vectors>(std::min(kBlock, n - i), j, n - top, r.from(top, i).transposed(),
                              r.from(top, 0), inverse.from(i, 0), kSet);
    }
  });
  for (Index first = 0; mirrored && first < n; first += kBlock)
    for (Index i = first; i < n; ++i)
      for (Index k = first; k < std::min(first + kBlock, i); ++k) inverse[k][i] = inverse[i][k];
  for (Index i = 0; i < n; ++i) along(n, [&](Index k) { at(inverse[i] + k) *= at(ridge_ + k); });
}

namespace {

// diag(loading) G X = I − X. Only its diagonal cancels, at a small loading, and is then summed.
// Where G is singular the beams' powers lose digits with the square of the loading, which float32
// results can spare, and float64 ones up to this loading.
constexpr double kMildLoading = 300;

void pattern_without_product(Index n, View<const double> gram, const double* loading,
                             View<double> beams, View<double> pattern) {
  for (Index i = 0; i < n; ++i) {
    const double ridge = 1 / std::clamp(loading[i], kMinLoading, kMaxLoading);
    along(n, [&](Index k) { at(pattern[i] + k) = -ridge * at(beams[i] + k); });
    pattern[i][i] += ridge;
    if (ridge < 1e3) continue;
    pattern[i][i] = 0;
    for (Index k = 0; k < n; ++k) pattern[i][i] += gram[i][k] * beams[k][i];
  }
}

// Always computes in float64. `beams` and `pattern` may be null; so may the last three together.
template <class T>
int beams_of(Index threads, Index count, Index n, const double* gram, const T* loading, T* beams,
             T* pattern, T* power, T* own, T* cross) {
  return for_each(count, threads, [=] {
    return [=, solver = RegularisedInverse(n), x = Matrix<>(n, n), p = Matrix<>(power ? n : 0, n),
            row = Matrix<>(1, n)](Index i) mutable {
      const View<const double> g{gram + i * n * n, n};
      row.load(loading + i * n);
      solver.compute(g, row[0], x);
      if (beams) x.store(beams + i * n * n);
      if (!power) return;
      if (sizeof(T) == sizeof(double) && *std::max_element(row[0], row[0] + n) > kMildLoading)
        multiply(n, n, n, g, x, p);
      else
        pattern_without_product(n, g, row[0], x, p);
      if (pattern) p.store(pattern + i * n * n);
      column_dots(n, n, x, p, row[0]);
      row.store(power + i * n);
      for (Index user = 0; user < n; ++user) {
        T* out = cross + (i * n + user) * n;
        for (Index k = 0; k < n; ++k) out[k] = T(p[user][k] * p[user][k]);
        own[i * n + user] = out[user], out[user] = 0;
      }
    };
  });
}

}  // namespace

KERNEL zero_forcing_float64(Index threads, Index count, Index n, const double* gram,
                            const double* loading, double* beams, double* pattern, double* power,
                            double* own, double* cross) {
  return beams_of(threads, count, n, gram, loading, beams, pattern, power, own, cross);
}

KERNEL zero_forcing_float32(Index threads, Index count, Index n, const double* gram,
                            const float* loading, float* beams, float* pattern, float* power,
                            float* own, float* cross) {
  return beams_of(threads, count, n, gram, loading, beams, pattern, power, own, cross);
}

}  // namespace satprecode
