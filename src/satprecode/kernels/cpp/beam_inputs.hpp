// What BeamNet reads of each link, in the order of the wide tables of beam_inputs.py.
#pragma once

#include "layers.hpp"
#include "prices.hpp"

namespace satprecode {

constexpr float kMaxLogStep = 4, kMinScattered = 0.003f;

template <class Function>
void change(Index size, float* row, Function function) {
  along<float>(size, [&](Index j) { at(row + j) = function(at(row + j)); });
}

inline Floats clamp(Floats x, float low, float high) {
  x = x < low ? Floats{} + low : x;
  return x > high ? Floats{} + high : x;
}

// A row for each feature, filled in turn.
class FeatureRows {
 public:
  FeatureRows(Index satellites, Index users) : satellites_(satellites), n_(users) {}

  // Adds the feature value(link, satellite, user), and returns its row.
  template <class Value>
  float* add(Value value) {
    float* row = rows_[next_++];
    for (Index s = 0, n = n_; s < satellites_; ++s)
      independently(n, [&](Index k) { row[s * n + k] = value(s * n + k, s, k); });
    return row;
  }

  template <class Value>
  float* add_log(Value value, float offset = kSmall) {
    float* row = add(value);
    change(links_, row, [=](Floats x) { return logarithm(x + offset); });
    return row;
  }

  // The first `count`, as [link, feature]. The table holds their centres, spreads, lows and highs.
  Tokens scaled(Index count, const float* table) {
    for (Index f = 0; f < count; ++f, ++table)
      change(links_, rows_[f], [=, inverse = 1 / table[count]](Floats x) {
        return (clamp(x, table[2 * count], table[3 * count]) - table[0]) * inverse;
      });
    next_ = 0;
    return rows_.transposed();
  }

 private:
  static constexpr Index kMost = 13;
  Index satellites_, n_, links_ = satellites_ * n_, next_ = 0;
  Matrix<float> rows_{kMost, links_};
};

inline void power_gradient(const PricedLinks& at, float* slope) {
  for (Index s = 0, first = 0; s < at.satellites; ++s, first += at.n)
    independently(at.n, [&, multiplier = at.multiplier[s]](Index k) {
      slope[first + k] = at.benefit[first + k] / (at.cost[first + k] + multiplier);
    });
  change(at.links, slope,
         [](Floats x) { return clamp(logarithm(x + kSmall), -kMaxLogStep, kMaxLogStep); });
}

// `overlap` has a row for each link. `count` is [satellite] and `chosen` is [user].
inline void link_values(FeatureRows& rows, Index satellites, Index n, const ClusterProblem& problem,
                        const float* count, const float* overlap, const float* chosen,
                        Index antennas) {
  const float floor = float(problem.rate_model.floor),
              capped = std::isfinite(problem.rate_model.cap);
  rows.add_log([&](Index l, Index s, Index) { return problem.snr[l] / count[s]; });
  rows.add([&](Index l, Index, Index) { return problem.snr[l] > 0 ? 1.0f : 0.0f; });
  rows.add([&](Index l, Index, Index) { return problem.coherence[l]; });
  rows.add_log([&](Index l, Index, Index) { return 1 + kMinScattered - problem.coherence[l]; }, 0);
  rows.add_log([&](Index, Index, Index k) { return problem.weight[k]; });
  const auto zero = [](Index, Index, Index) { return 0.0f; };
  float *sum = rows.add(zero), *largest = rows.add(zero);
  for (Index l = 0; l < satellites * n; ++l, overlap += n) {
    Floats sums{}, highest{}, part;
    Index k = 0;
    for (; k + kLanes<float> <= n; k += kLanes<float>) {
      std::memcpy(&part, overlap + k, sizeof(part));
      sums += part, highest = part > highest ? part : highest;
    }
    sum[l] = total(sums);
    for (Index lane = 0; lane < kLanes<float>; ++lane)
      largest[l] = std::max(largest[l], float(highest[lane]));
    for (; k < n; ++k) sum[l] += overlap[k], largest[l] = std::max(largest[l], overlap[k]);
  }
  change(satellites * n, sum, [](Floats x) { return logarithm(1.0f + x); });
  rows.add([&](Index, Index, Index k) { return chosen[k]; });
  rows.add_log([&](Index l, Index, Index) { return floor * problem.snr[l]; }, 1);
  rows.add_log([&](Index, Index s, Index) { return count[s] / float(antennas); }, 0);
  rows.add_log([&](Index, Index, Index) { return float(satellites); }, 0);
  rows.add([&](Index, Index, Index) { return capped; });
}

// `scratch` holds a row over the users and one over the satellites.
inline void state_values(FeatureRows& rows, const ClusterProblem& problem, const BeamGains& gains,
                         const PricedLinks& at, const float* slope, const float* share,
                         const float* count, const float* dual_power, View<float> scratch) {
  float *wanted = scratch[0], *used = scratch[1];
  std::fill_n(wanted, at.n, 0), std::fill_n(used, at.satellites, 0);
  for (Index s = 0; s < at.satellites; ++s)
    for (Index k = 0; k < at.n; ++k)
      wanted[k] += at.wanted[s * at.n + k], used[s] += share[s * at.n + k];
  const float cap = float(problem.rate_model.cap + std::log2(problem.rate_model.gap));
  rows.add([&](Index l, Index, Index) { return slope[l]; });
  rows.add_log([&](Index l, Index s, Index) { return share[l] * count[s]; });
  rows.add([&](Index l, Index s, Index) { return std::sqrt(share[l] * count[s]); });
  rows.add([&](Index l, Index, Index) { return gains.own[l]; });
  rows.add_log([&](Index l, Index, Index) { return gains.own[l]; });
  rows.add([&](Index l, Index s, Index) { return at.cost[l] / (at.cost[l] + at.multiplier[s]); });
  rows.add_log([&](Index l, Index, Index) { return at.dual_power[l] / (dual_power[l] + kSmall); });
  rows.add([&](Index l, Index, Index k) { return at.wanted[l] / (wanted[k] + kSmall); });
  rows.add_log([&](Index l, Index, Index) { return at.leak[l]; }, 1);
  const float* nats = rows.add_log(
      [&](Index, Index, Index k) { return at.signal[k] / at.interference_plus_noise[k]; }, 1);
  rows.add_log([&](Index, Index, Index k) { return at.interference_plus_noise[k]; }, 0);
  rows.add([&](Index l, Index, Index) { return nats[l] * float(M_LOG2E) - cap; });
  rows.add_log([&](Index, Index s, Index) { return used[s]; });
}

}  // namespace satprecode
