// The Gram matrix of steering vectors, and antenna weights from coefficients on them.
#pragma once

#include <cmath>

#include "product.hpp"

namespace satprecode {

// The cosine and sine of each element's phase along one axis, [element, user].
struct Axis {
  Index size, users;
  Matrix<> cos{size, users}, sin{size, users};
  Row<> step_cos{users}, step_sin{users};

  // From the centre outwards by repeated rotation, which takes one sine and cosine a user.
  void aim(const double* cosine) {
    const Index middle = size / 2;
    for (Index k = 0; k < users; ++k) {
      const double c = std::cos(M_PI / 2 * cosine[k]), s = std::sin(M_PI / 2 * cosine[k]);
      step_cos[k] = c * c - s * s, step_sin[k] = 2 * c * s;
      cos[middle][k] = size % 2 ? 1 : c, sin[middle][k] = size % 2 ? 0 : s;
    }
    for (Index n = middle + 1; n < size; ++n)
      along(users, [&](Index k) {
        const Doubles c = at(cos[n - 1] + k), s = at(sin[n - 1] + k);
        at(cos[n] + k) = c * at(step_cos + k) - s * at(step_sin + k);
        at(sin[n] + k) = s * at(step_cos + k) + c * at(step_sin + k);
      });
    for (Index n = 0; n < middle; ++n)
      along(users, [&](Index k) {
        at(cos[n] + k) = at(cos[size - 1 - n] + k), at(sin[n] + k) = -at(sin[size - 1 - n] + k);
      });
  }

  // The Dirichlet kernel, times the axis's size. It uses up `cos`.
  void correlate(const Matrix<>& out) {
    for (Index n = 0; n < size; ++n)
      along(users, [&](Index k) { at(cos[n] + k) += at(sin[n] + k); });
    multiply(users, users, size, cos.transposed(), cos, out);
  }
};

struct Gram {
  Index users;
  Axis vertical, horizontal;
  Matrix<> first{users, users}, second{users, users};

  void compute(const double* y, const double* x, double* gram) {
    vertical.aim(y), vertical.correlate(first);
    horizontal.aim(x), horizontal.correlate(second);
    const double scale = 1.0 / double(vertical.size * horizontal.size);
    for (Index i = 0; i < users; ++i)
      for (Index k = 0; k < users; ++k) gram[i * users + k] = first[i][k] * second[i][k] * scale;
  }
};

// With h = cos + sin of the elements' phases, r = h X is real and holds the whole beam: opposite
// elements n and m have the weights (r[n] + r[m])/2 ± j (r[n] − r[m])/2.
struct Weights {
  Index users;
  Axis vertical, horizontal;
  Index columns = horizontal.size, antennas = vertical.size * columns;
  Matrix<> coefficients{users, users}, basis{antennas, users}, real{antennas, users};
  Row<> power{users}, turn_cos{users}, turn_sin{users};

  void compute(const double* y, const double* x, const double* phase, double limit, double* out) {
    vertical.aim(y), horizontal.aim(x);
    for (Index row = 0; row < vertical.size; ++row)
      for (Index n = 0; n < columns; ++n)
        along(users, [&](Index k) {
          const Doubles c = at(horizontal.cos[n] + k), s = at(horizontal.sin[n] + k);
          at(basis[row * columns + n] + k) =
              at(vertical.cos[row] + k) * (c + s) + at(vertical.sin[row] + k) * (c - s);
        });
    multiply(antennas, users, users, basis, coefficients, real);
    column_dots(antennas, users, real, real, power);
    double used = 0;
    for (Index k = 0; k < users; ++k) used += power[k] / double(antennas);
    const double scale = std::sqrt((used > limit ? limit / used : 1) / double(antennas)) / 2;
    for (Index k = 0; k < users; ++k)
      turn_cos[k] = scale * std::cos(phase[k]), turn_sin[k] = scale * std::sin(phase[k]);
    const double *c = turn_cos, *s = turn_sin;
    for (Index n = 0; n < antennas; ++n) {
      const double *own = real[n], *opposite = real[antennas - 1 - n];
      double* __restrict pair = out + 2 * n * users;
      for (Index k = 0; k < users; ++k) {
        const double even = own[k] + opposite[k], odd = own[k] - opposite[k];
        pair[2 * k] = even * c[k] - odd * s[k], pair[2 * k + 1] = even * s[k] + odd * c[k];
      }
    }
  }
};

}  // namespace satprecode
