// The eigenvectors of a symmetric tridiagonal matrix, by QR steps with Wilkinson's shift.
#pragma once

#include <cmath>

#include "simd.hpp"

namespace satprecode {

// One step on the rows from `low` to `high`: a bulge is made at the top and rotated out below.
inline void chase_bulge(Index n, Index low, Index high, double* main, double* off,
                        View<double> rows) {
  const double half = (main[high - 1] - main[high]) / 2, square = off[high] * off[high];
  const double shift =
      main[high] - square / (half + std::copysign(std::sqrt(half * half + square), half));
  double entry = main[low] - shift, bulge = off[low + 1];
  for (Index i = low; i < high; ++i) {
    const double length = std::sqrt(entry * entry + bulge * bulge);
    const double c = length > 0 ? entry / length : 1, s = length > 0 ? bulge / length : 0;
    if (i > low) off[i] = length;
    const double turn = s * (main[i + 1] - main[i]) + 2 * c * off[i + 1];
    main[i] += s * turn, main[i + 1] -= s * turn;
    entry = off[i + 1] = c * turn - off[i + 1];
    if (i + 1 < high) bulge = s * off[i + 2], off[i + 2] *= c;
    along(n, [=](Index k) {
      const Doubles upper = at(rows[i] + k), lower = at(rows[i + 1] + k);
      at(rows[i] + k) = c * upper + s * lower, at(rows[i + 1] + k) = c * lower - s * upper;
    });
  }
}

// off[i] joins rows i − 1 and i of T. Leaves T's eigenvalues in `main`, and turns the rows of Qᵀ
// into the eigenvectors of Q T Qᵀ.
inline void diagonalise(Index n, double* main, double* off, View<double> rows) {
  double scale = 1e-300;  // Keeps the squares within range.
  off[0] = 0;
  for (Index i = 0; i < n; ++i) scale = std::max({scale, std::abs(main[i]), std::abs(off[i])});
  for (Index i = 0; i < n; ++i) main[i] /= scale, off[i] /= scale;
  const auto joined = [=](Index i) {  // False for NaN, so that the loop ends.
    return i > 0 && std::abs(off[i]) > 1e-16 * (std::abs(main[i - 1]) + std::abs(main[i])) + 1e-20;
  };
  // An eigenvalue takes about two steps.
  for (Index high = n - 1, steps = 0; high > 0 && steps < 30 * n;) {
    Index low = high;
    while (joined(low)) --low;
    if (low == high)
      --high;
    else
      chase_bulge(n, low, high, main, off, rows), ++steps;
  }
  for (Index i = 0; i < n; ++i) main[i] *= scale;
}

}  // namespace satprecode
