// What fixed beams deliver at given powers, and at which prices. pricing.py explains each step.
#include "batch.hpp"
#include "links.hpp"

namespace satprecode {
namespace {

constexpr double kSmall = 1e-12, kMinRate = 1e-2, kMinProfit = 0.01;

float dot_of_rows(Index n, const float* unaligned, const float* aligned) {
  Floats sum{}, part;
  Index k = 0;
  for (; k + kLanes<float> <= n; k += kLanes<float>)
    std::memcpy(&part, unaligned + k, sizeof(part)), sum += part * at(aligned + k);
  float result = total(sum);
  for (; k < n; ++k) result += unaligned[k] * aligned[k];
  return result;
}

// Each pointer is at one drop.
struct Inputs {
  const float *snr, *coherence, *weight, *norm, *own, *cross, *share;
};
struct Outputs {
  float *benefit, *cost, *multiplier, *loading, *wanted, *leak, *signal, *disturbance;
};

struct Pricing {
  Index satellites, n;
  Objective goal;
  double fairness;
  Row<float> row{n}, mean{n}, worth{n};
  Matrix<float> coherent{satellites, n};

  void deliver(Inputs in, Outputs out) {
    for (Index k = 0; k < n; ++k) mean[k] = out.signal[k] = 0, out.disturbance[k] = 1;
    for (Index s = 0, first = 0; s < satellites; ++s, first += n) {
      float used = 0;
      for (Index k = 0; k < n; ++k) row[k] = in.share[first + k] / in.norm[first + k];
      for (Index k = 0; k < n; ++k) used += in.share[first + k];
      for (Index k = 0, link = first; k < n; ++k, ++link) {
        const float spread = float(goal.floor) * std::max(used - in.share[link], 0.0f);
        out.leak[link] = in.snr[link] * (dot_of_rows(n, in.cross + link * n, row) + spread);
        out.wanted[link] = in.snr[link] * in.own[link] * in.share[link];
        coherent[s][k] = std::sqrt(out.wanted[link] * in.coherence[link] + float(kSmall * kSmall));
        mean[k] += coherent[s][k], out.disturbance[k] += out.leak[link];
        out.signal[k] += out.wanted[link] * (1 - in.coherence[link]);
      }
    }
    for (Index k = 0; k < n; ++k) {
      out.signal[k] += mean[k] * mean[k];
      const auto [rate, slope] = goal.utility(out.signal[k], out.disturbance[k]);
      const double urge = fairness ? std::pow(std::max(rate, 0.0) + kMinRate, -fairness) : 1;
      worth[k] = float(in.weight[k] * slope * urge);
    }
  }

  void price(Inputs in, Outputs out, Index s) {
    const Index first = s * n;
    const float floor = float(goal.floor);
    float *price = out.loading + first, *__restrict cost = row;
    float prices = 0, income = 0, spent = 0;
    std::fill_n(cost, n, 0);
    for (Index i = 0; i < n; ++i) {
      const float own = worth[i] * out.signal[i] / out.disturbance[i] * in.snr[first + i];
      const float* cross = in.cross + (first + i) * n;
      for (Index k = 0; k < n; ++k) cost[k] += own * cross[k];
      prices += price[i] = own;
    }
    for (Index k = 0, link = first; k < n; ++k, ++link) {
      const float combining = 1 + in.coherence[link] * (mean[k] / coherent[s][k] - 1);
      out.benefit[link] = worth[k] * (in.snr[link] * in.own[link]) * combining;
      out.cost[link] = cost[k] / in.norm[link] + floor * std::max(prices - price[k], 0.0f);
      income += in.share[link] * out.benefit[link], spent += in.share[link] * out.cost[link];
    }
    out.multiplier[s] = std::max(income - spent, float(kMinProfit) * income) + float(kSmall);
    for (Index k = 0; k < n; ++k) price[k] /= out.multiplier[s] + floor * prices;
  }
};

}  // namespace

// `in` and `out` hold the arrays of Inputs and Outputs, in their order.
KERNEL link_prices(Index threads, Index drops, Index satellites, Index n, const float* const* in,
                   double floor, double gap, double cap, double corner, double fairness,
                   float* const* out) {
  return for_each(drops, threads, [=] {
    return
        [=, work = Pricing{satellites, n, {floor, gap, cap, corner}, fairness}](Index d) mutable {
          const Index l = d * satellites * n, u = d * n;
          const Inputs from{in[0] + l, in[1] + l,     in[2] + u, in[3] + l,
                            in[4] + l, in[5] + l * n, in[6] + l};
          const Outputs to{out[0] + l, out[1] + l, out[2] + d * satellites,
                           out[3] + l, out[4] + l, out[5] + l,
                           out[6] + u, out[7] + u};
          work.deliver(from, to);
          for (Index s = 0; s < satellites; ++s) work.price(from, to, s);
        };
  });
}

}  // namespace satprecode
