// What fixed beams deliver at given powers, and at which prices; see link_prices.py.
#pragma once

#include "links.hpp"

namespace satprecode {

constexpr float kSmall = 1e-12f, kMinProfit = 0.01f;

inline float dot_of_rows(Index n, const float* unaligned, const float* aligned) {
  Floats sum{}, part;
  Index k = 0;
  for (; k + kLanes<float> <= n; k += kLanes<float>)
    std::memcpy(&part, unaligned + k, sizeof(part)), sum += part * at(aligned + k);
  float result = total(sum);
  for (; k < n; ++k) result += unaligned[k] * aligned[k];
  return result;
}

// The arrays of both hold [satellite, user] in one row, unless they are noted.
struct BeamGains {
  Index satellites, n;
  Row<float> norm{satellites * n}, own{satellites * n};
  Row<float> cross{satellites * n * n};  // [satellite, user, beam]
};

struct ClusterProblem {
  const float *snr, *coherence, *weight;  // The weight is [user].
  RateModel rate_model;
  SumRate criterion;
};

struct PricedLinks {
  Index satellites, n, links = satellites * n;
  Row<float> benefit{links}, cost{links}, dual_power{links}, wanted{links}, leak{links},
      coherent{links};
  Row<float> multiplier{satellites}, signal{n}, interference_plus_noise{n}, row{n}, mean{n},
      marginal_utility{n}, user_price{n};

  void compute(const ClusterProblem& problem, const BeamGains& gains, const float* share) {
    deliver(problem, gains, share);
    for (Index s = 0; s < satellites; ++s) price(problem, gains, share, s);
  }

  void deliver(const ClusterProblem& problem, const BeamGains& gains, const float* share) {
    const float floor = float(problem.rate_model.floor);
    for (Index k = 0; k < n; ++k) mean[k] = signal[k] = 0, interference_plus_noise[k] = 1;
    for (Index first = 0; first < links; first += n) {
      float used = 0;
      for (Index k = 0; k < n; ++k) row[k] = share[first + k] / gains.norm[first + k];
      for (Index k = 0; k < n; ++k) used += share[first + k];
      for (Index link = first; link < first + n; ++link)
        leak[link] = dot_of_rows(n, gains.cross + link * n, row);
      independently(n, [&](Index k) {
        const Index link = first + k;
        const float others = used - share[link];
        leak[link] = problem.snr[link] * (leak[link] + floor * (others > 0 ? others : 0));
        wanted[link] = problem.snr[link] * gains.own[link] * share[link];
        coherent[link] = std::sqrt(wanted[link] * problem.coherence[link] + kSmall * kSmall);
        mean[k] += coherent[link], interference_plus_noise[k] += leak[link];
        signal[k] += wanted[link] * (1 - problem.coherence[link]);
      });
    }
    for (Index k = 0; k < n; ++k) {
      signal[k] += mean[k] * mean[k];
      const Prices answer = prices_at(problem.rate_model, problem.criterion, signal[k],
                                      interference_plus_noise[k], problem.weight[k]);
      marginal_utility[k] = float(answer.marginal_utility);
      user_price[k] = float(answer.price);
    }
  }

  void price(const ClusterProblem& problem, const BeamGains& gains, const float* share, Index s) {
    const Index first = s * n;
    const float floor = float(problem.rate_model.floor);
    float *price = dual_power + first, prices = 0, income = 0, spent = 0;
    independently(n, [&](Index k) {
      price[k] = user_price[k] * problem.snr[first + k];
      row[k] = 0;
    });
    for (Index i = 0; i < n; ++i) {
      const float own = price[i], *cross = gains.cross + (first + i) * n;
      independently(n, [&](Index k) { row[k] += own * cross[k]; });
      prices += own;
    }
    independently(n, [&](Index k) {
      const Index link = first + k;
      const float combining = 1 + problem.coherence[link] * (mean[k] / coherent[link] - 1);
      benefit[link] = marginal_utility[k] * (problem.snr[link] * gains.own[link]) * combining;
      cost[link] = row[k] / gains.norm[link] + floor * (prices - price[k]);
    });
    for (Index link = first; link < first + n; ++link)
      income += share[link] * benefit[link], spent += share[link] * cost[link];
    multiplier[s] = std::max(income - spent, kMinProfit * income) + kSmall;
    const float power_price = multiplier[s] + floor * prices;
    for (Index k = 0; k < n; ++k) price[k] /= power_price;
  }
};

}  // namespace satprecode
