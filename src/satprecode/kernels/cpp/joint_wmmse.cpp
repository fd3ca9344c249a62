// The whole loop of Algorithm 1 for a drop. joint_wmmse.py and closed_form.py explain each step.
#include "batch.hpp"
#include "links.hpp"
#include "shifted.hpp"

namespace satprecode {
namespace {

constexpr double kMinPrice = 1e-10;

struct JointWmmse {
  Index satellites, n;
  ShiftedSolver solver{n};
  std::vector<Matrix<>> beams = square_matrices(satellites, n),
                        pattern = square_matrices(satellites, n);
  // The beams are beams[s] with column k times size[s][k].
  Matrix<> size{satellites, n}, norm{satellites, n}, rest{satellites, n}, own{satellites, n},
      leak{satellites, n}, direct{satellites, n}, diffuse{satellites, n};
  Row<> price{n}, shift{n}, root{n};
  Received got{n};

  // The rank-one term that couples the satellites, for user k. `vector` is its receiver.
  void couple(const Links& links, Index k, const double* vector, double user_power) {
    double largest = 0, pull = 0, reach = 1, power = 0;
    for (Index s = 0; s < satellites; ++s) {
      size[s][k] = direct[s][k] * vector[0] + diffuse[s][k] * vector[1 + s];
      largest = std::max(largest, std::abs(size[s][k]));
    }
    if (!(largest > 1e-100)) {
      largest = 0;
      for (Index s = 0; s < satellites; ++s) largest = std::max(largest, size[s][k] = direct[s][k]);
    }
    const double scale = safe_divide(1, largest);
    for (Index s = 0; s < satellites; ++s) {
      const double coherence = links.coherence[s * n + k];
      const double left = std::min(rest[s][k] * shift[k], 1.0);
      rest[s][k] = 1 / (1 - coherence + coherence * left);  // 1/d_s from here on
      const double lever = direct[s][k] * (1 - left) * rest[s][k];
      size[s][k] *= scale;
      pull += lever * size[s][k], reach += lever * direct[s][k];
    }
    pull /= reach;
    for (Index s = 0; s < satellites; ++s) {
      size[s][k] = (size[s][k] - direct[s][k] * pull) * rest[s][k];
      power += size[s][k] * size[s][k] * norm[s][k];
    }
    const double factor = std::sqrt(safe_divide(user_power, power));
    for (Index s = 0; s < satellites; ++s) size[s][k] *= factor;
  }

  void closed_form(const Links& links, const double* vector, const double* weight, bool last) {
    double highest = 0, served = 0, user_power = 0;
    for (Index k = 0; k < n; ++k) {
      highest = std::max(highest, links.weight[k] * weight[k]);
      served += links.weight[k] > 0;
    }
    for (Index s = 0; s < satellites; ++s) user_power += links.power[s];
    user_power /= std::max(served, 1.0);
    for (Index k = 0; k < n; ++k) {
      price[k] = std::max(safe_divide(links.weight[k] * weight[k], highest), kMinPrice);
      shift[k] = price[k] / std::max(user_power, 1e-300);
    }
    for (Index s = 0; s < satellites; ++s) {
      for (Index k = 0; k < n; ++k) root[k] = std::sqrt(price[k] * links.snr[s * n + k]);
      solver.solve(links.gram(s), root, shift, beams[s], pattern[s], rest[s], norm[s], last);
    }
    for (Index k = 0; k < n; ++k) couple(links, k, vector + k * (1 + satellites), user_power);
  }

  // Returns the objective.
  double best_receiver(const Links& links, bool decomposed, double* vector, double* weight) {
    for (Index s = 0; s < satellites; ++s) split_pattern(n, pattern[s], size[s], own[s], leak[s]);
    got.sum(links, own, leak);
    double objective = 0;
    for (Index k = 0; k < n; ++k, vector += 1 + satellites) {
      const double wanted = got.mean[k] * got.mean[k] + (decomposed ? got.scattered[k] : 0);
      const double unwanted = got.disturbance[k] + (decomposed ? 0 : got.scattered[k]);
      vector[0] = got.mean[k] / unwanted;
      for (Index s = 0; s < satellites; ++s) {
        const double scattered = std::sqrt(links.snr[s * n + k]) * diffuse[s][k] * own[s][k];
        vector[1 + s] = decomposed ? scattered / unwanted : 0;
      }
      weight[k] = wanted / (unwanted * (wanted + unwanted));
      objective += links.weight[k] * std::log2(1 + wanted / unwanted);
    }
    return objective;
  }

  void store_within_limits(const Links& links, double* out) {
    for (Index s = 0; s < satellites; ++s) {
      double used = 0;
      for (Index k = 0; k < n; ++k) used += size[s][k] * size[s][k] * norm[s][k];
      const double scale = std::sqrt(std::min(safe_divide(links.power[s], used), 1.0));
      for (Index i = 0; i < n; ++i, out += n)
        for (Index k = 0; k < n; ++k) out[k] = beams[s][i][k] * size[s][k] * scale;
    }
  }

  void solve(const Links& links, bool decomposed, Index iterations, double tolerance, double* out,
             double* vector, double* weight) {
    for (Index s = 0; s < satellites; ++s)
      for (Index k = 0; k < n; ++k) {
        const double alive = links.snr[s * n + k] > 0, coherence = links.coherence[s * n + k];
        direct[s][k] = alive * std::sqrt(coherence);
        diffuse[s][k] = alive * std::sqrt(1 - coherence);
      }
    std::fill_n(vector, n * (1 + satellites), 0);
    for (Index k = 0; k < n; ++k) vector[k * (1 + satellites)] = weight[k] = 1;
    closed_form(links, vector, weight, iterations == 0);
    double previous = -INFINITY;
    for (Index iteration = 0; iteration < iterations; ++iteration) {
      const double objective = best_receiver(links, decomposed, vector, weight);
      const bool last =
          iteration + 1 == iterations || !(std::abs(objective - previous) >= tolerance);
      closed_form(links, vector, weight, last);
      if (last) break;
      previous = objective;
    }
    store_within_limits(links, out);
  }
};

}  // namespace

KERNEL joint_wmmse(Index threads, Index drops, Index satellites, Index n, const double* gram,
                   const double* snr, const double* coherence, const double* weight,
                   const double* power, Index decomposed, Index iterations, double tolerance,
                   double* beams, double* receiver_vector, double* receiver_weight) {
  const Links links{satellites, n, gram, snr, coherence, weight, power};
  return for_each(drops, threads, [=] {
    return [=, work = JointWmmse{satellites, n}](Index d) mutable {
      work.solve(links.drop(d), decomposed, iterations, tolerance, beams + d * satellites * n * n,
                 receiver_vector + d * n * (1 + satellites), receiver_weight + d * n);
    };
  });
}

}  // namespace satprecode
