// (diag(loading) G + I)⁻¹, as (G + diag(1/loading))⁻¹ diag(1/loading) by Cholesky.
#pragma once

#include "product.hpp"

namespace satprecode {

// The range of a loading; see zero_forcing.py.
constexpr double kMinLoading = 1e-9, kMaxLoading = 1e7;

class RegularisedInverse {
 public:
  explicit RegularisedInverse(Index users) : n_(users) {}

  void compute(View<const double> gram, const double* loading, View<double> inverse);

 private:
  Index n_;
  Matrix<> root_{n_, n_};
  Row<> ridge_{n_};
};

}  // namespace satprecode
