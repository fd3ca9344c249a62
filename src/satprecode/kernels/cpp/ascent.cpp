// The whole ascent of MS-WSR for a drop. ascent.py explains each step.
#include "batch.hpp"
#include "links.hpp"
#include "zero_forcing.hpp"

namespace satprecode {
namespace {

// The fields of StepRule in ascent.py, which passes them in this order.
struct StepRule {
  double first, shortest, longest, growth, shrinkage, momentum, least_power_growth,
      most_power_growth, min_power_price, patience;
};

// Beams with what the next step needs to know of them. The true beams and pattern of satellite s
// are the stored ones times scale[s].
struct Point {
  Index satellites, n;
  std::vector<Matrix<>> beams = square_matrices(satellites, n),
                        pattern = square_matrices(satellites, n);
  Matrix<> own{satellites, n}, leak{satellites, n}, price{satellites, n},
      signal_gradient{satellites, n};
  Row<> used{satellites}, scale{satellites};
  double objective = 0, objective_scale = 0;
};

struct Ascent {
  Index satellites, n;
  RateModel rate_model;
  SumRate criterion;
  StepRule steps;
  // A step goes from `now` to `other`, which until then holds the point before, for the momentum.
  Point now{satellites, n}, other{satellites, n};
  RegularisedInverse solver{n};
  Matrix<> inverse{n, n}, gradient{n, n}, direction{n, n};
  Row<> row{n}, size{n}, dual_power{n}, decay{n}, marginal_utility{n}, cost{n};
  Received got{n};

  // Gives satellite s the power point.used[s], or with `at_most` no more than that.
  void transmit(const Links& links, Point& point, Index s, bool at_most) {
    multiply(n, n, n, links.gram(s), point.beams[s], point.pattern[s]);
    column_dots(n, n, point.beams[s], point.pattern[s], row);
    double power = 0;
    for (Index k = 0; k < n; ++k) power += row[k];
    if (at_most) point.used[s] = std::min(point.used[s], std::max(power, 0.0));
    const double square = safe_divide(point.used[s], power);
    if (!(square > 0)) point.used[s] = 0;
    point.scale[s] = std::sqrt(square);
    std::fill_n(&size[0], n, point.scale[s]);
    split_pattern(n, point.pattern[s], size, point.own[s], point.leak[s]);
    for (Index k = 0; k < n; ++k) point.leak[s][k] += rate_model.floor * square * (power - row[k]);
  }

  void rate(const Links& links, Point& point) {
    got.sum(links, point.own, point.leak);
    point.objective = point.objective_scale = 0;
    for (Index k = 0; k < n; ++k) {
      const double signal = got.mean[k] * got.mean[k] + got.scattered[k];
      const Prices answer =
          prices_at(rate_model, criterion, signal, got.interference_plus_noise[k], links.weight[k]);
      point.objective += links.weight[k] * criterion.user_utility(answer.rate);
      point.objective_scale += answer.worth * answer.rate;
      marginal_utility[k] = answer.marginal_utility;
      cost[k] = answer.price;
    }
    for (Index s = 0; s < satellites; ++s) {
      const double *snr = links.snr + s * n, *coherence = links.coherence + s * n;
      double* __restrict price = point.price[s], * __restrict signal_gradient =
                                                     point.signal_gradient[s];
      for (Index k = 0; k < n; ++k) {
        price[k] = cost[k] * snr[k];
        signal_gradient[k] = marginal_utility[k] * (std::sqrt(snr[k] * coherence[k]) * got.mean[k] +
                                                    snr[k] * (1 - coherence[k]) * point.own[s][k]);
      }
    }
  }

  // Writes satellite s's next beams and power into `other`.
  void step_satellite(const Links& links, Index s, double step, double momentum) {
    const double *price = now.price[s], used = now.used[s], scale = now.scale[s];
    const View<double> x = now.beams[s], p = now.pattern[s], next = other.beams[s];
    const double benefit = dot(n, now.signal_gradient[s], now.own[s]),
                 loss = dot(n, price, now.leak[s]);
    double highest = 0, prices = 0;
    for (Index k = 0; k < n; ++k) highest = std::max(highest, price[k]), prices += price[k];
    const double multiplier = safe_divide(benefit - loss, used);
    const double damping =
        std::max({multiplier + rate_model.floor * prices,
                  steps.min_power_price * safe_divide(loss, used), highest / kMaxDualPower});
    const double undamp = safe_divide(1, damping);
    for (Index k = 0; k < n; ++k) {
      dual_power[k] = price[k] * undamp;
      decay[k] = scale * (multiplier + rate_model.floor * (prices - price[k]));
    }
    const auto gram = links.gram(s);
    solver.compute(gram, dual_power, inverse);
    if (rate_model.floor == 0 && damping == multiplier) {
      // As inverse · diag(dual_power) G = I − inverse, only the gradient's diagonal is then left.
      for (Index k = 0; k < n; ++k) row[k] = now.signal_gradient[s][k] + scale * price[k] * p[k][k];
      for (Index i = 0; i < n; ++i)
        along(n, [&, c = scale * damping](Index k) {
          at(direction[i] + k) = at(inverse[i] + k) * at(row + k) - c * at(x[i] + k);
        });
    } else {
      for (Index i = 0; i < n; ++i) {
        along(n, [&, c = -scale * price[i]](Index k) {
          at(gradient[i] + k) = c * at(p[i] + k) - at(decay + k) * at(x[i] + k);
        });
        gradient[i][i] = now.signal_gradient[s][i] - decay[i] * x[i][i];
      }
      multiply(n, n, n, inverse, gradient, direction);
    }
    double* __restrict reply = row;
    std::fill_n(reply, padded(n), 0);
    for (Index i = 0; i < n; ++i)
      for (Index k = 0; k < n; ++k) reply[k] += gram[i][k] * direction[i][k];
    for (Index k = 0; k < n; ++k) reply[k] = safe_divide(dual_power[k] * reply[k], inverse[k][k]);
    const double keep = (1 + momentum) * scale, back = momentum * other.scale[s];
    for (Index i = 0; i < n; ++i)
      along(n, [&, length = step * undamp](Index k) {
        Doubles value = keep * at(x[i] + k) +
                        length * (at(direction[i] + k) + at(inverse[i] + k) * at(reply + k));
        if (momentum > 0) value -= back * at(next[i] + k);
        at(next[i] + k) = value;
      });
    const double growth = loss > 0 ? std::clamp(safe_divide(benefit, loss),
                                                steps.least_power_growth, steps.most_power_growth)
                                   : steps.most_power_growth;
    other.used[s] = std::min(used * std::pow(growth, step), links.power[s]);
  }

  void climb(const Links& links, const double* start, Index iterations, double tolerance,
             double* out) {
    for (Index s = 0; s < satellites; ++s) {
      now.beams[s].clear(), now.beams[s].load(start + s * n * n);
      now.used[s] = links.power[s];
      transmit(links, now, s, true);
    }
    rate(links, now);
    double step = steps.first, momentum = 0, mark = now.objective;
    for (Index iteration = 1; iteration <= iterations; ++iteration) {
      for (Index s = 0; s < satellites; ++s)
        step_satellite(links, s, step, momentum), transmit(links, other, s, false);
      rate(links, other);
      const bool failed = !(other.objective >= now.objective);
      if (!failed) std::swap(now, other);
      momentum = failed ? 0 : steps.momentum;
      step = failed ? step / steps.shrinkage : std::min(step * steps.growth, steps.longest);
      if (iteration % Index(steps.patience)) continue;
      const double gain = now.objective - mark;
      if (!(gain > tolerance * now.objective_scale ||
            (gain == 0 && failed && step > steps.shortest)))
        break;
      mark = now.objective;
    }
    for (Index s = 0; s < satellites; ++s)
      for (Index i = 0; i < n; ++i, out += n)
        for (Index k = 0; k < n; ++k) out[k] = now.beams[s][i][k] * now.scale[s];
  }
};

}  // namespace

KERNEL climb(Index threads, Index drops, Index satellites, Index n, const double* gram,
             const double* snr, const double* coherence, const double* weight, const double* power,
             const double* start, double floor, double gap, double cap, double corner,
             double fairness, const StepRule* steps, Index iterations, double tolerance,
             double* beams) {
  const Links links{satellites, n, gram, snr, coherence, weight, power};
  const Index size = satellites * n * n;
  return for_each(drops, threads, [=] {
    return [=, work = Ascent{satellites, n, {floor, gap, cap, corner}, {fairness}, *steps}](
               Index d) mutable {
      work.climb(links.drop(d), start + d * size, iterations, tolerance, beams + d * size);
    };
  });
}

}  // namespace satprecode
