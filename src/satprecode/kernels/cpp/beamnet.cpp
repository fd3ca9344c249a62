// All layers of BeamNet for a drop, without a gradient. beamnet.py explains each step.
#include "batch.hpp"
#include "beam_inputs.hpp"
#include "csi.hpp"
#include "transformer.hpp"
#include "zero_forcing.hpp"

namespace satprecode {
namespace {

constexpr float kMaxLayerDualPower = 1e5f, kClosed = -1e4f, kMinLogShare = -25, kUnchosen = -4;
constexpr float kSlack = 0.5f, kMaxLogSpare = 10, kPushGain = 2, kMinNorm = 1e-20f;
constexpr double kMaxSnr = 1e12, kJitter = 4e-6, kSoftCorner = 1;
constexpr Index kPowerSteps = 3;
enum Output { kStep, kPush, kSpare, kLastStep, kLastPush };

struct Sizes {
  Index satellites, n, antennas, depth, width, heads, wide;
  Index links = satellites * n;
  Index link_features = wide ? 12 : 7, state_features = wide ? 13 : 11, outputs = wide ? 5 : 4;
};

struct Drop {
  const double *gram, *layer_gram;  // The layers' G may differ from the true one on its diagonal.
  ClusterProblem problem;
  const double *snr, *power;
  const float* choice;
};

struct Layer {
  Linear read;
  Dense dense;
  Linear head;

  Layer(Sizes z, Parameters& cursor, const float* overlap, const Layer* like)
      : read(cursor, z.state_features, z.width),
        dense(cursor, z.satellites, z.n, z.width, z.heads, overlap, like ? &like->dense : nullptr),
        head(cursor, z.width, z.outputs) {}
};

struct BeamNet {
  Sizes z;
  Parameters cursor;
  Index n = z.n, links = z.links;
  const float *link_table = *cursor++, *state_table = *cursor++;
  Linear embed{cursor, z.link_features, z.width};
  Row<float> overlap{links * n}, count{z.satellites}, closed{links}, log_share{links}, share{links},
      sent{links}, dual_power{links}, slope{links}, row{n}, snr{links}, coherence{links}, weight{n},
      choice{n};
  Row<> jittered{z.wide ? 1 : links * n};
  Matrix<float> hidden{links, z.width}, stages{2, links * z.width}, output{links, z.outputs},
      scratch{2, std::max(n, z.satellites)};
  FeatureRows features{z.satellites, n};
  ZeroForcing solver{n};
  BeamGains gains{z.satellites, n};
  PricedLinks prices{z.satellites, n};
  std::vector<Layer> layers = make_layers();

  std::vector<Layer> make_layers() {
    std::vector<Layer> made;
    made.reserve(z.depth);
    for (Index i = 0; i < z.depth; ++i)
      made.emplace_back(z, cursor, overlap, i ? &made[0] : nullptr);
    return made;
  }

  Drop survey(const Links& given, RateModel rate_model, double fairness, const double* chosen) {
    double served = 0, total = 0;
    for (Index k = 0; k < n; ++k) served += given.weight[k] > 0, total += given.weight[k];
    for (Index k = 0; k < n; ++k) {
      weight[k] = float(safe_divide(given.weight[k] * served, total));
      choice[k] = float(chosen[k]);
    }
    for (Index l = 0; l < links; ++l) {
      snr[l] = float(std::min(given.snr[l] * given.power[l / n], kMaxSnr));
      coherence[l] = float(given.coherence[l]);
    }
    if (!z.wide) {
      std::copy_n(given.gram_data, links * n, &jittered[0]);
      for (Index l = 0; l < links; ++l) jittered[l * n + l % n] += kJitter;
    }
    rate_model.corner = kSoftCorner;
    const ClusterProblem problem{snr, coherence, weight, rate_model, {fairness}};
    const double* layer_gram = z.wide ? given.gram_data : &jittered[0];
    return {given.gram_data, layer_gram, problem, given.snr, given.power, choice};
  }

  // Turns `log_share` from logits into the shares' logarithms.
  void normalise(bool may_leave_power) {
    for (Index first = 0; first < links; first += n) {
      float *logit = log_share + first, highest = -INFINITY, sum = 0;
      for (Index k = 0; k < n; ++k) highest = std::max(highest, logit[k] += closed[first + k]);
      for (Index k = 0; k < n; ++k) row[k] = logit[k] - highest;
      change(n, row, exponential);
      for (Index k = 0; k < n; ++k) sum += row[k];
      const float log_sum = std::log(sum);
      for (Index k = 0; k < n; ++k) {
        const float full = logit[k] - highest - log_sum;
        logit[k] =
            std::max(may_leave_power ? std::min(full, logit[k] + kSlack) : full, kMinLogShare);
      }
    }
    along<float>(links, [&](Index l) {
      at(share + l) = exponential(at(log_share + l));
      at(sent + l) = at(closed + l) < 0.0f ? Floats{} : at(share + l);
    });
  }

  // With `unit_beams` the gains are exact, and the beams are stored there at unit power.
  void beam_gains(const double* gram, double* unit_beams) {
    for (Index first = 0; first < links; first += n, gram += n * n) {
      for (Index k = 0; k < n; ++k)
        row[k] = unit_beams ? dual_power[first + k]
                            : std::min(dual_power[first + k], kMaxLayerDualPower);
      solver.compute(gram, &row[0], unit_beams != nullptr);
      solver.store_gains(gains.own + first, gains.cross + first * n);
      double* norm = solver.power;
      for (Index k = 0; k < n; ++k) {
        norm[k] = std::max(norm[k], double(kMinNorm));
        gains.own[first + k] /= gains.norm[first + k] = float(norm[k]);
      }
      if (!unit_beams) continue;
      for (Index k = 0; k < n; ++k) norm[k] = 1 / std::sqrt(norm[k]);
      for (Index i = 0; i < n; ++i, unit_beams += n)
        for (Index k = 0; k < n; ++k) unit_beams[k] = solver.beams[i][k] * norm[k];
    }
  }

  void start(const Drop& drop) {
    const ClusterProblem& problem = drop.problem;
    for (Index s = 0, first = 0; s < z.satellites; ++s, first += n) {
      float alive = 0;
      for (Index k = 0; k < n; ++k) {
        alive += row[k] = drop.snr[first + k] > 0;
        closed[first + k] = row[k] ? 0 : kClosed;
        log_share[first + k] = drop.choice[k] < 0 ? kUnchosen : 0;
      }
      count[s] = std::max(alive, 1.0f);
      for (Index i = 0; i < n; ++i) {
        const double* gram = drop.gram + (first + i) * n;
        float* out = overlap + (first + i) * n;
        independently(n, [&](Index k) { out[k] = float(gram[k]) * float(gram[k]) * row[k]; });
        out[i] = 0;
      }
    }
    normalise(false), normalise(z.wide);
    for (Index k = 0; k < n; ++k) {
      float all = 0;
      for (Index l = k; l < links; l += n) all += problem.snr[l];
      for (Index l = k; l < links; l += n)
        dual_power[l] = problem.snr[l] * share[l] / (1 + float(problem.rate_model.floor) * all);
    }
    link_values(features, z.satellites, n, problem, count, overlap, drop.choice, z.antennas);
    embed.forward(links, features.scaled(z.link_features, link_table), hidden, kAsItIs);
  }

  void step(const Drop& drop, Layer& layer) {
    beam_gains(drop.layer_gram, nullptr);
    prices.compute(drop.problem, gains, sent), power_gradient(prices, slope);
    state_values(features, drop.problem, gains, prices, slope, share, count, dual_power, scratch);
    layer.read.forward(links, features.scaled(z.state_features, state_table), hidden, plus(hidden));
    layer.dense.mix(links, hidden, stages, kAdd);
    layer.head.forward(links, hidden, output, kAsItIs);
    for (Index l = 0; l < links; ++l) {
      log_share[l] += (1 + output[l][kStep]) * slope[l] + kPushGain * output[l][kPush];
      dual_power[l] = std::clamp(output[l][kSpare], -kMaxLogSpare, kMaxLogSpare);
    }
    normalise(z.wide), prices.compute(drop.problem, gains, sent);
    along<float>(links, [&](Index l) {
      at(dual_power + l) = at(prices.dual_power + l) * exponential(at(dual_power + l));
    });
  }

  // Gives each link its power, in float64 so that the limits hold, and scales the beams to it.
  void send(const Drop& drop, double* beams, double* power) {
    for (Index s = 0, first = 0; s < z.satellites; ++s, first += n, power += n) {
      double sum = 0;
      for (Index k = 0; k < n; ++k)
        sum += power[k] = closed[first + k] ? 0 : std::exp(double(log_share[first + k]));
      const double most = z.wide ? std::exp(double(kSlack)) : INFINITY;
      const double scale = drop.power[s] * std::min(safe_divide(1, sum), most);
      double* amplitude = solver.power;
      for (Index k = 0; k < n; ++k) amplitude[k] = std::sqrt(power[k] *= scale);
      for (Index i = 0; i < n; ++i, beams += n)
        for (Index k = 0; k < n; ++k) beams[k] *= amplitude[k];
    }
  }

  void run(const Drop& drop, double* unit_beams) {
    start(drop);
    for (Layer& layer : layers) step(drop, layer);
    beam_gains(drop.gram, unit_beams);
    for (Index i = 0; i < kPowerSteps; ++i) {
      prices.compute(drop.problem, gains, sent), power_gradient(prices, slope);
      for (Index l = 0; l < links; ++l)
        log_share[l] +=
            (1 + output[l][kLastStep]) * (slope[l] + (z.wide ? output[l][kLastPush] : 0));
      normalise(z.wide);
    }
  }
};

}  // namespace

// `parameters` are the two tables of features, and then the network's own.
KERNEL beamnet_layers(Index threads, Index drops, Index satellites, Index n, Index antennas,
                      Index depth, Index width, Index heads, Index wide, Parameters parameters,
                      const double* gram, const double* snr, const double* coherence,
                      const double* weight, const double* power, const double* choice, double floor,
                      double gap, double cap, double corner, double fairness, double* beams,
                      float* dual_power, double* link_power) {
  const Sizes sizes{satellites, n, antennas, depth, width, heads, wide};
  const Links links{satellites, n, gram, snr, coherence, weight, power};
  return for_each(drops, threads, [=] {
    return [=, network = BeamNet{sizes, parameters}](Index d) mutable {
      const Index l = d * sizes.links;
      const Drop drop =
          network.survey(links.drop(d), {floor, gap, cap, corner}, fairness, choice + d * n);
      network.run(drop, beams + l * n), network.send(drop, beams + l * n, link_power + l);
      std::copy_n(&network.dual_power[0], sizes.links, dual_power + l);
    };
  });
}

// From CSI either to beams, or to antenna weights and a description. A drop is not `done` if it has
// idle users or satellites, or if its crowding is above `crowded`.
KERNEL beamnet(Index threads, const Csi* csi, Index depth, Index width, Index heads, Index wide,
               Parameters parameters, double floor, double gap, double cap, double corner,
               double fairness, double crowded, double* beams, double* weights, double* description,
               bool* done) {
  const Sizes sizes{csi->satellites, csi->users, csi->rows * csi->columns, depth, width,
                    heads,           wide};
  return for_each(csi->drops, threads, [=] {
    return [=, runner = Runner{{*csi}}, network = BeamNet{sizes, parameters},
            no_choice = Row<>(sizes.n)](Index d) mutable {
      const Links links = runner.read(d);
      if (!(done[d] = runner.is_whole())) return;
      const double crowding = runner.crowding();
      if (!(done[d] = !(crowding > crowded))) return;
      double* own = beams ? beams + d * sizes.links * sizes.n : &runner.beams[0];
      const Drop drop = network.survey(links, {floor, gap, cap, corner}, fairness, no_choice);
      network.run(drop, own), network.send(drop, own, runner.scratch);
      if (!beams) runner.describe(d, crowding, description), runner.send(d, weights);
    };
  });
}

}  // namespace satprecode
