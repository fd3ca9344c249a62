// Which users to serve, by a tabu search on zero-forcing gains. selection.py explains each step.
#include <cmath>

#include "batch.hpp"
#include "links.hpp"

namespace satprecode {
namespace {

constexpr Index kTenure = 3, kPatience = 12;

struct Search {
  Index satellites, n;
  double cap;
  std::vector<Matrix<>> swept = square_matrices(satellites, n);
  Matrix<> inverse_pivot{satellites, n};
  Row<> signal{n}, share{n}, score{n}, pivot_row{n};
  std::vector<bool> chosen = std::vector<bool>(n);
  std::vector<Index> free_from = std::vector<Index>(n);

  // score[j] is the weighted rate of all chosen users once j has been added or removed.
  void score_moves(const double* ridge, const double* reach, const double* weight, Index count) {
    for (Index j = 0; j < n; ++j) {
      share[j] = 1 / std::max(double(count + (chosen[j] ? -1 : 1)), 1.0);
      double own = 0;
      for (Index s = 0; s < satellites; ++s) {
        inverse_pivot[s][j] = 1 / swept[s][j][j];
        own += reach[s * n + j] * std::max(swept[s][j][j] - ridge[s * n + j], 0.0);
      }
      score[j] = chosen[j] ? 0 : weight[j] * std::min(std::log(1 + own * share[j]), cap);
    }
    for (Index t = 0; t < n; ++t) {
      if (!chosen[t]) continue;
      signal.clear();
      for (Index s = 0; s < satellites; ++s) {
        const double *row = swept[s][t], diagonal = row[t];
        along(n, [&, r = reach[s * n + t], delta = ridge[s * n + t]](Index j) {
          const Doubles gain =
              1 / (at(row + j) * at(row + j) * at(inverse_pivot[s] + j) - diagonal);
          at(signal + j) += r * (gain > delta ? gain - delta : Doubles{});
        });
      }
      signal[t] = 0;  // Where the move removes t itself.
      along(n, [&, w = weight[t], top = Doubles{} + cap](Index j) {
        const Doubles rate = logarithm(1 + at(signal + j) * at(share + j));
        at(score + j) += w * (rate < top ? rate : top);
      });
    }
  }

  // Only the chosen users' rows and the diagonal are kept up to date. This makes another row so.
  void restore_row(View<double> m, const double* gram_row, Index j) {
    const double diagonal = m[j][j];
    std::copy_n(gram_row, n, m[j]);
    for (Index t = 0; t < n; ++t)
      if (chosen[t]) along(n, [&, f = gram_row[t]](Index k) { at(m[j] + k) -= f * at(m[t] + k); });
    for (Index t = 0; t < n; ++t)
      if (chosen[t]) m[j][t] = m[t][j];
    m[j][j] = diagonal;
  }

  void toggle(const double* gram, Index j) {
    for (Index s = 0; s < satellites; ++s) {
      const View<double> m = swept[s];
      if (!chosen[j]) restore_row(m, gram + (s * n + j) * n, j);
      const double inverse = inverse_pivot[s][j], turn = std::abs(inverse);
      std::copy_n(m[j], n, &pivot_row[0]);
      for (Index i = 0; i < n; ++i) {
        const double factor = pivot_row[i] * inverse;
        if (chosen[i])
          along(n, [&](Index k) { at(m[i] + k) -= factor * at(pivot_row + k); });
        else
          m[i][i] -= factor * pivot_row[i];
      }
      for (Index i = 0; i < n; ++i) m[i][j] = m[j][i] = pivot_row[i] * turn;
      m[j][j] = -inverse;
    }
    chosen[j] = !chosen[j];
  }

  void run(const double* gram, const double* ridge, const double* reach, const double* weight,
           bool* best) {
    for (Index s = 0; s < satellites; ++s) {
      swept[s].clear(), swept[s].load(gram + s * n * n);
      for (Index k = 0; k < n; ++k) swept[s][k][k] += ridge[s * n + k];
    }
    for (Index k = 0; k < n; ++k) best[k] = chosen[k] = false, free_from[k] = 0;
    double highest = 0;
    for (Index step = 0, count = 0, improved = 0; step < 3 * n && step - improved <= kPatience;
         ++step) {
      score_moves(ridge, reach, weight, count);
      Index move = -1;
      for (Index j = 0; j < n; ++j)
        if (weight[j] > 0 && free_from[j] <= step && (move < 0 || score[j] > score[move])) move = j;
      if (move < 0) break;
      count += chosen[move] ? -1 : 1;
      toggle(gram, move), free_from[move] = step + 1 + kTenure;
      if (score[move] > highest * (1 + 1e-6))
        highest = score[move], improved = step, std::copy(chosen.begin(), chosen.end(), best);
    }
  }
};

}  // namespace

KERNEL select_users(Index threads, Index drops, Index satellites, Index n, const double* gram,
                    const double* ridge, const double* reach, const double* weight, double cap,
                    bool* chosen) {
  const Index links = satellites * n;
  return for_each(drops, threads, [=] {
    return [=, search = Search{satellites, n, cap}](Index d) mutable {
      search.run(gram + d * links * n, ridge + d * links, reach + d * links, weight + d * n,
                 chosen + d * n);
    };
  });
}

}  // namespace satprecode
