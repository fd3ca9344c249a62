// The DTN from CSI to beams for a drop, without a gradient. dtn.py explains each step.
#include "batch.hpp"
#include "closed_form.hpp"
#include "csi.hpp"
#include "transformer.hpp"

namespace satprecode {
namespace {

constexpr Index kInputs = 8;
constexpr double kUnitSatellites = 5, kUnitSide = 10;

struct Settings {
  Index satellites, n, rows, columns, depth, width, heads, beamwidths;
  double link_boost, weight_power, snr_offset_db;
};

float decibel(double ratio, float low, float high) {
  return std::clamp(10 * std::log10(float(ratio)), low, high);
}

double sigmoid(float x) { return 1 / (1 + std::exp(-x)); }

struct Dtn {
  Settings z;
  Parameters cursor;
  Index n = z.n, satellites = z.satellites, links = satellites * n, width = z.width;
  // In the order of the parameters.
  const float *centre = *cursor++, *spread = *cursor++;
  Linear embed{cursor, kInputs, width};
  std::vector<Dense> body = make_body();
  const float* seed = *cursor++;
  Linear query{cursor, width, width}, key_value{cursor, width, 2 * width},
      feed{cursor, width, width}, link_head{cursor, width, 2}, mean_head{cursor, width, 2},
      weight_head{cursor, width, 1};
  Matrix<float> inputs{links, kInputs}, hidden{links, width}, stages{2, links * width},
      asked{2, width}, pairs{links, 2 * width}, pooled{n, width}, users{n, width},
      of_links{links, 2}, of_means{n, 2}, of_weights{n, 1};
  Row<float> scores{satellites};
  using Complex = std::complex<double>;
  std::vector<Complex> vector = std::vector<Complex>(n * (1 + satellites));
  Row<> weight{n};
  ClosedForm<Complex> form{satellites, n};

  std::vector<Dense> make_body() {
    std::vector<Dense> made;
    made.reserve(z.depth);
    for (Index i = 0; i < z.depth; ++i)
      made.emplace_back(cursor, satellites, n, width, z.heads, nullptr, i ? &made[0] : nullptr);
    return made;
  }

  // The phase steps are [satellite, user], and the CSI's own fields [user, satellite].
  void read(const Links& at, const double* y, const double* x, const double* k_factor,
            const double* phase_var) {
    double snr = 0, usable = 0, weights = 0, served = 0, power = 0, active = 0;
    for (Index l = 0; l < links; ++l) snr += at.snr[l], usable += at.snr[l] > 0;
    for (Index k = 0; k < n; ++k) weights += at.weight[k], served += at.weight[k] > 0;
    for (Index s = 0; s < satellites; ++s) power += at.power[s], active += at.power[s] > 0;
    snr = safe_divide(snr, usable);
    const float level = decibel(snr * safe_divide(power, served), -20, 50) + float(z.snr_offset_db);
    for (Index s = 0, first = 0; s < satellites; ++s, first += n) {
      double middle_y = 0, middle_x = 0, count = 0;
      for (Index l = first; z.beamwidths && l < first + n; ++l)
        if (at.snr[l] > 0) middle_y += y[l], middle_x += x[l], ++count;
      middle_y = safe_divide(middle_y, count), middle_x = safe_divide(middle_x, count);
      const double zoom_y = z.beamwidths ? double(z.rows) / kUnitSide : 1;
      const double zoom_x = z.beamwidths ? double(z.columns) / kUnitSide : 1;
      const float own_power = decibel(safe_divide(at.power[s] * active, power), -20, 20);
      for (Index k = 0, l = first; k < n; ++k, ++l) {
        const float values[kInputs] = {
            decibel(safe_divide(at.snr[l], snr), -20, 20),
            decibel(k_factor[k * satellites + s], -10, 45),
            float((x[l] - middle_x) * zoom_x),
            float((y[l] - middle_y) * zoom_y),
            std::exp(float(-phase_var[k * satellites + s] / 2)),
            level,
            decibel(safe_divide(at.weight[k] * served, weights), -20, 20),
            own_power};
        for (Index f = 0; f < kInputs; ++f) inputs[l][f] = (values[f] - centre[f]) / spread[f];
      }
    }
  }

  // Attention over a user's satellites, from one learned seed.
  void pool() {
    const Index size = width / z.heads;
    std::copy_n(seed, width, asked[0]);
    query.forward(1, asked, asked.from(1, 0), kAsItIs);
    key_value.forward(links, hidden, pairs, kAsItIs);
    for (Index k = 0; k < n; ++k)
      for (Index head = 0; head < width; head += size) {
        float highest = -INFINITY, sum = 0;
        for (Index s = 0; s < satellites; ++s) {
          Floats dot{};
          const float *key = pairs[s * n + k] + head, *own = asked[1] + head;
          along<float>(size, [&](Index f) { dot += at(key + f) * at(own + f); });
          highest = std::max(highest, scores[s] = total(dot) / std::sqrt(float(size)));
        }
        for (Index s = 0; s < satellites; ++s) sum += scores[s] = std::exp(scores[s] - highest);
        along<float>(size, [&](Index f) {
          Floats mean{};
          for (Index s = 0; s < satellites; ++s)
            mean += scores[s] * at(pairs[s * n + k] + width + head + f);
          at(pooled[k] + head + f) = at(asked[1] + head + f) + mean / sum;
        });
      }
    feed.forward(n, pooled, users,
                 [&](Floats y, Index k, Index f) { return kRelu(y, k, f) + at(pooled[k] + f); });
  }

  // Returns whether the receiver is finite.
  bool predict() {
    embed.forward(links, inputs, hidden, kAsItIs);
    for (Dense& layer : body) layer.mix(links, hidden, stages, kSet);
    pool();
    link_head.forward(links, hidden, of_links, kAsItIs);
    mean_head.forward(n, users, of_means, kAsItIs);
    weight_head.forward(n, users, of_weights, kAsItIs);
    const double gain = std::sqrt(double(satellites) / kUnitSatellites);
    double sum = 0;
    for (Index k = 0; k < n; ++k) {
      Complex* own = &vector[k * (1 + satellites)];
      own[0] = {gain * sigmoid(of_means[k][0]), gain * sigmoid(of_means[k][1])};
      for (Index s = 0; s < satellites; ++s) {
        const float* parts = of_links[s * n + k];
        own[1 + s] = {z.link_boost * parts[0], z.link_boost * parts[1]};
      }
      sum += weight[k] = std::pow(sigmoid(of_weights[k][0]), z.weight_power);
    }
    for (const auto& value : vector) sum += std::norm(value);
    return std::isfinite(sum);
  }

  bool run(Runner& runner, const Links& at, Index d, double* beams, double* phase) {
    read(at, runner.y, runner.x, runner.csi.k_factor + d * links, runner.csi.phase_var + d * links);
    if (!predict()) return false;
    form.split_links(at), form.closed_form(at, vector.data(), weight, true);
    form.store_within_limits(at, beams), form.phase.store(phase);
    return true;
  }
};

}  // namespace

// `parameters` are the inputs' centres and spreads, and then the network's own. It gives either
// beams and their phases, or antenna weights and a description. A drop is not `done` if its
// receiver is not finite, or if weights are wanted and it has idle users or satellites.
KERNEL dtn(Index threads, const Csi* csi, Index depth, Index width, Index heads, Index beamwidths,
           double link_boost, double weight_power, double snr_offset_db, Parameters parameters,
           double* beams, double* phase, double* weights, double* description, bool* done) {
  const Index satellites = csi->satellites, n = csi->users;
  const Settings settings{satellites, n,          csi->rows,  csi->columns, depth,        width,
                          heads,      beamwidths, link_boost, weight_power, snr_offset_db};
  return for_each(csi->drops, threads, [=] {
    return [=, runner = Runner{{*csi}}, network = Dtn{settings, parameters}](Index d) mutable {
      const Links links = runner.read(d);
      const Index l = d * satellites * n;
      done[d] =
          beams ? network.run(runner, links, d, beams + l * n, phase + l)
                : runner.is_whole() && network.run(runner, links, d, runner.beams, runner.phase);
      if (beams || !done[d]) return;
      runner.describe(d, runner.crowding(), description), runner.send(d, weights);
    };
  });
}

}  // namespace satprecode
