// One drop as the solvers see it, and what its users receive. See links.py and rates.py.
#pragma once

#include <cfloat>
#include <cmath>
#include <vector>

#include "product.hpp"

namespace satprecode {

inline double safe_divide(double numerator, double denominator) {
  return denominator > DBL_MIN ? numerator / denominator : 0;
}

// The receiver with one antenna; see RateModel in antenna.py.
struct RateModel {
  double floor, gap, cap, corner;
};

// The criterion; see sum_rate.py.
struct SumRate {
  static constexpr double kUtilityFloor = 1e-2;
  double fairness;

  double slope(double rate) const {
    return fairness ? std::pow(std::max(rate, 0.0) + kUtilityFloor, -fairness) : 1;
  }
  double user_utility(double rate) const {
    if (!fairness) return rate;
    const double floored = std::max(rate, 0.0) + kUtilityFloor;
    return fairness == 1 ? std::log(floored) : std::pow(floored, 1 - fairness) / (1 - fairness);
  }
};

struct Prices {
  double rate, worth, marginal_utility, price;
};

// The kernels' one copy of prices_at in pricing.py, for one user.
inline Prices prices_at(const RateModel& receiver, SumRate criterion, double signal,
                        double unwanted, double weight) {
  const double noise = receiver.gap * unwanted;
  double rate = std::log1p(signal / noise) / M_LN2, slope = 1 / (signal + noise);
  if (std::isfinite(receiver.cap)) {
    const double excess = (rate - receiver.cap) / receiver.corner;
    const double small = std::exp(-std::abs(excess));
    rate -= receiver.corner * (std::max(excess, 0.0) + std::log1p(small));
    slope *= (excess > 0 ? small : 1) / (1 + small);
  }
  const double worth = weight * criterion.slope(rate);
  return {rate, worth, worth * slope, worth * slope * signal / unwanted};
}

struct Links {
  Index satellites, users;
  const double *gram_data, *snr, *coherence, *weight, *power;

  Links drop(Index d) const {
    const Index links = d * satellites * users;
    return {satellites,
            users,
            gram_data + links * users,
            snr + links,
            coherence + links,
            weight + d * users,
            power + d * satellites};
  }
  View<const double> gram(Index s) const { return {gram_data + s * users * users, users}; }
};

// A K×K matrix for each satellite.
inline std::vector<Matrix<>> square_matrices(Index satellites, Index users) {
  std::vector<Matrix<>> matrices;
  for (Index s = 0; s < satellites; ++s) matrices.emplace_back(users, users);
  return matrices;
}

// leak[i] = Σ_{k≠i} (pattern[i][k] size[k])², and own[i] is the amplitude that this leaves out.
inline void split_pattern(Index n, View<double> pattern, const double* size, double* own,
                          double* leak) {
  for (Index i = 0; i < n; ++i) own[i] = pattern[i][i], pattern[i][i] = 0;
  for (Index i = 0; i < n; ++i) {
    Doubles sum{};
    along(n, [&](Index k) {
      const Doubles amplitude = at(pattern[i] + k) * at(size + k);
      sum += amplitude * amplitude;
    });
    leak[i] = total(sum);
  }
  for (Index i = 0; i < n; ++i) pattern[i][i] = own[i], own[i] *= size[i];
}

struct Received {
  Index users;
  Row<> mean{users}, scattered{users}, interference_plus_noise{users};

  void sum(const Links& links, View<double> own, View<double> leak) {
    double* __restrict m = mean, * __restrict v = scattered, * __restrict d = interference_plus_noise;
    for (Index k = 0; k < users; ++k) m[k] = 0, v[k] = 0, d[k] = 1;
    for (Index s = 0; s < links.satellites; ++s) {
      const double *snr = links.snr + s * users, *coherence = links.coherence + s * users;
      for (Index k = 0; k < users; ++k) {
        m[k] += std::sqrt(snr[k] * coherence[k]) * own[s][k];
        v[k] += snr[k] * (1 - coherence[k]) * own[s][k] * own[s][k];
        d[k] += snr[k] * leak[s][k];
      }
    }
  }
};

}  // namespace satprecode
