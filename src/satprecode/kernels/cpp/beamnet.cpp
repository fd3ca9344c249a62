// All layers of BeamNet for a drop, without a gradient. beamnet.py explains each step.
#include "batch.hpp"
#include "beam_inputs.hpp"
#include "transformer.hpp"
#include "zero_forcing.hpp"

namespace satprecode {
namespace {

constexpr float kMaxLayerLoading = 1e5f, kClosed = -1e4f, kMinLogShare = -25, kUnchosen = -4;
constexpr float kSlack = 0.5f, kMaxLogSpare = 10, kPushGain = 2, kMinNorm = 1e-20f;
constexpr Index kPowerSteps = 3;
enum Output { kStep, kPush, kSpare, kLastStep, kLastPush };

struct Sizes {
  Index satellites, n, antennas, depth, width, heads, wide;
  Index links = satellites * n;
  Index link_features = wide ? 12 : 7, state_features = wide ? 13 : 11, outputs = wide ? 5 : 4;
};

// One drop. The layers' G may differ from the true one on its diagonal.
struct Drop {
  const double *gram, *layer_gram;
  Demand demand;
  const bool* alive;
  const float* choice;
};

struct Layer {
  Linear read;
  Block users, satellites;
  Merge merge;
  Linear head;

  Layer(Sizes z, Parameters& cursor, const float* overlap)
      : read(cursor, z.state_features, z.width),
        users{{z.satellites, z.n, 1, z.width, z.heads}, cursor, overlap},
        satellites{{1, z.satellites, z.n, z.width, z.heads}, users.cursor, nullptr},
        merge{2, z.width, satellites.cursor},
        head(cursor = merge.cursor, z.width, z.outputs) {}

  // Adds the dense Transformer's output to `hidden`. The stages are scratch.
  void mix(Index links, Tokens hidden, float* const* stages) {
    for (Index t = 0; t < users.shape.tiles; ++t) users.apply(t, hidden.data, stages[0]);
    for (Index t = 0; t < satellites.shape.tiles; ++t) satellites.apply(t, stages[0], stages[1]);
    for (Index first = 0; first < links; first += Merge::kTokens) {
      const Index count = std::min(Merge::kTokens, links - first);
      merge.forward(stages, first, count), merge.leak(count, merge.y);
      each_feature(count, merge.width,
                   [&](Index t, Index f) { at(hidden[first + t] + f) += at(merge.y[t] + f); });
    }
  }
};

struct BeamNet {
  Sizes z;
  Parameters cursor;
  Index n = z.n, links = z.links;
  const float *link_table = *cursor++, *state_table = *cursor++;
  Linear embed{cursor, z.link_features, z.width};
  Row<float> overlap{links * n}, count{z.satellites}, closed{links}, log_share{links}, share{links},
      sent{links}, loading{links}, slope{links}, row{n};
  Matrix<float> hidden{links, z.width}, stages{2, links * z.width}, output{links, z.outputs},
      scratch{2, std::max(n, z.satellites)};
  FeatureRows features{z.satellites, n};
  ZeroForcing solver{n};
  BeamGains gains{z.satellites, n};
  Prices prices{z.satellites, n};
  std::vector<Layer> layers = make_layers();

  std::vector<Layer> make_layers() {
    std::vector<Layer> made;
    for (Index i = 0; i < z.depth; ++i) made.emplace_back(z, cursor, overlap);
    return made;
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
        row[k] = unit_beams ? loading[first + k] : std::min(loading[first + k], kMaxLayerLoading);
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
    const Demand& demand = drop.demand;
    for (Index s = 0, first = 0; s < z.satellites; ++s, first += n) {
      float alive = 0;
      for (Index k = 0; k < n; ++k) {
        alive += row[k] = drop.alive[first + k];
        closed[first + k] = drop.alive[first + k] ? 0 : kClosed;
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
      float snr = 0;
      for (Index l = k; l < links; l += n) snr += demand.snr[l];
      for (Index l = k; l < links; l += n)
        loading[l] = demand.snr[l] * share[l] / (1 + float(demand.goal.floor) * snr);
    }
    link_values(features, z.satellites, n, demand, count, overlap, drop.choice, z.antennas);
    embed.forward(links, features.scaled(z.link_features, link_table), hidden, kAsItIs);
  }

  void step(const Drop& drop, Layer& layer) {
    beam_gains(drop.layer_gram, nullptr);
    prices.compute(drop.demand, gains, sent), power_gradient(prices, slope);
    state_values(features, drop.demand, gains, prices, slope, share, count, loading, scratch);
    layer.read.forward(links, features.scaled(z.state_features, state_table), hidden, plus(hidden));
    float* const both[] = {stages[0], stages[1]};
    layer.mix(links, hidden, both);
    layer.head.forward(links, hidden, output, kAsItIs);
    for (Index l = 0; l < links; ++l) {
      log_share[l] += (1 + output[l][kStep]) * slope[l] + kPushGain * output[l][kPush];
      loading[l] = std::clamp(output[l][kSpare], -kMaxLogSpare, kMaxLogSpare);
    }
    normalise(z.wide), prices.compute(drop.demand, gains, sent);
    along<float>(links, [&](Index l) {
      at(loading + l) = at(prices.loading + l) * exponential(at(loading + l));
    });
  }

  void run(const Drop& drop, double* unit_beams) {
    start(drop);
    for (Layer& layer : layers) step(drop, layer);
    beam_gains(drop.gram, unit_beams);
    for (Index i = 0; i < kPowerSteps; ++i) {
      prices.compute(drop.demand, gains, sent), power_gradient(prices, slope);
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
                      const double* gram, const double* layer_gram, const float* snr,
                      const float* coherence, const float* weight, const bool* alive,
                      const float* choice, double floor, double gap, double cap, double corner,
                      double fairness, double* unit_beams, float* loading, float* log_share) {
  const Sizes sizes{satellites, n, antennas, depth, width, heads, wide};
  return for_each(drops, threads, [=] {
    return [=, network = BeamNet{sizes, parameters}](Index d) mutable {
      const Index l = d * sizes.links;
      const Demand demand{
          snr + l, coherence + l, weight + d * n, {floor, gap, cap, corner}, fairness};
      network.run({gram + l * n, layer_gram + l * n, demand, alive + l, choice + d * n},
                  unit_beams + l * n);
      std::copy_n(&network.loading[0], sizes.links, loading + l);
      std::copy_n(&network.log_share[0], sizes.links, log_share + l);
    };
  });
}

}  // namespace satprecode
