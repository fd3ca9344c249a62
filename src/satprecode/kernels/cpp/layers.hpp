// The layers of a Transformer block with their derivatives, on rows of tokens in float32.
//
// Each takes its parameters from a cursor into a list of arrays, and stores their gradients one
// after another in a flat one.
#pragma once

#include <cmath>

#include "product.hpp"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace satprecode {

using Tokens = View<float>;
using Parameters = const float* const*;

template <class Body>
inline void each_feature(Index tokens, Index width, Body body) {
  for (Index t = 0; t < tokens; ++t) along<float>(width, [&](Index f) { body(t, f); });
}

inline void copy_token(const float* from, Index width, float* to) {
  along<float>(width, [&](Index f) { std::memcpy(to + f, from + f, kVectorBytes); });
}

// What may follow a linear layer.
constexpr auto kAsItIs = [](Floats y, Index, Index) { return y; };
constexpr auto kRelu = [](Floats y, Index, Index) { return y < 0.0f ? Floats{} : y; };
inline auto plus(Tokens residual) {
  return [=](Floats y, Index t, Index f) { return y + at(residual[t] + f); };
}

// For a single drop this is a large part of a layer's time, so it goes four by four where it can.
inline void transpose_weights(Index rows, Index columns, const float* source, Tokens target) {
#if defined(__SSE2__)
  if (rows % 4 == 0 && columns % 4 == 0) {
    for (Index i = 0; i < rows; i += 4)
      for (Index j = 0; j < columns; j += 4) {
        __m128 part[4];
        for (Index r = 0; r < 4; ++r) part[r] = _mm_loadu_ps(source + (i + r) * columns + j);
        _MM_TRANSPOSE4_PS(part[0], part[1], part[2], part[3]);
        for (Index r = 0; r < 4; ++r) _mm_store_ps(target[j + r] + i, part[r]);
      }
    return;
  }
#endif
  transpose(rows, columns, View<const float>{source, columns}, target);
}

class Linear {
 public:
  Linear(Parameters& cursor, Index inputs, Index outputs)
      : in_(inputs), out_(outputs), source_(*cursor++) {
    bias_.load(*cursor++);
    transpose_weights(out_, in_, source_, transposed_);
  }

  // y = then(x Wᵀ + b, token, feature).
  template <class Then>
  void forward(Index tokens, Tokens x, Tokens y, Then then) {
    const float* bias = bias_[0];
    multiply(tokens, out_, in_, x, transposed_, y, [=](Floats& out, Floats sum, Index t, Index f) {
      out = then(sum + at(bias + f), t, f);
    });
  }

  void backward(Index tokens, Tokens x, Tokens dy, Tokens dx) {
    Training& own = training();
    multiply(out_, in_, tokens, dy.transposed(), x, own.d_weight, kAdd);
    each_feature(tokens, out_, [&](Index t, Index f) { at(own.d_bias[0] + f) += at(dy[t] + f); });
    multiply(tokens, in_, out_, dy, own.weight, dx);
  }

  void store_gradient(float*& cursor) {
    training().d_weight.store(cursor), cursor += in_ * out_;
    training().d_bias.store(cursor), cursor += out_;
  }

 private:
  // What only the gradient needs.
  struct Training {
    Matrix<float> weight, d_weight, d_bias;
  };
  Training& training() {
    if (!training_) {
      training_.reset(new Training{{out_, in_}, {out_, in_}, {1, out_}});
      training_->weight.load(source_);
    }
    return *training_;
  }

  Index in_, out_;
  const float* source_;
  Matrix<float> transposed_{in_, out_}, bias_{1, out_};
  std::unique_ptr<Training> training_;
};

class DynamicTanh {
 public:
  DynamicTanh(Parameters& cursor, Index width) : width_(width), slope_(**cursor++) {
    for (Index row : {0, 1}) std::copy_n(*cursor++, width, affine_[row]);
  }

  void forward(Index tokens, Tokens x, Tokens y) {
    each_feature(tokens, width_, [&, slope = slope_](Index t, Index f) {
      const Floats squashed = hyperbolic_tangent(slope * at(x[t] + f));
      at(y[t] + f) = at(affine_[0] + f) * squashed + at(affine_[1] + f);
    });
  }

  // Adds to dx, which holds the gradient of the residual path.
  void backward(Index tokens, Tokens x, Tokens dy, Tokens dx) {
    Floats d_slope{};
    each_feature(tokens, width_, [&, slope = slope_](Index t, Index f) {
      const Floats squashed = hyperbolic_tangent(slope * at(x[t] + f)), outer = at(dy[t] + f);
      const Floats inner = outer * at(affine_[0] + f) * (1.0f - squashed * squashed);
      at(d_affine_[0] + f) += outer * squashed, at(d_affine_[1] + f) += outer;
      d_slope += inner * at(x[t] + f), at(dx[t] + f) += inner * slope;
    });
    d_slope_ += total(d_slope);
  }

  void store_gradient(float*& cursor) {
    *cursor++ = d_slope_;
    d_affine_.store(cursor), cursor += 2 * width_;
  }

 private:
  Index width_;
  float slope_, d_slope_ = 0;
  Matrix<float> affine_{2, width_}, d_affine_{2, width_};  // The scale, then the shift.
};

// One head on one sequence. Scores are [key, query], so that the softmax runs down the lanes, and
// the queries come a block at a time, so that memory grows only with the sequence's length.
class Attention {
 public:
  Attention(Index items, Index size) : items_(items), size_(size) {}

  void forward(Tokens query, Tokens key, Tokens value, Tokens out) {
    for (Index first = 0; first < items_; first += block_) {
      const Index count = std::min(block_, items_ - first);
      weigh(count, query.from(first, 0), key);
      multiply(count, size_, items_, weights_.transposed(), value, out.from(first, 0));
    }
  }

  // Adds to d_key and d_value.
  void backward(Tokens query, Tokens key, Tokens value, Tokens d_out, Tokens d_query, Tokens d_key,
                Tokens d_value) {
    for (Index first = 0; first < items_; first += block_) {
      const Index count = std::min(block_, items_ - first);
      weigh(count, query.from(first, 0), key);
      transpose(count, size_, d_out.from(first, 0), columns_);
      multiply(items_, count, size_, value, columns_, d_scores_);
      along<float>(count, [&](Index q) {
        Floats mean{};
        for (Index k = 0; k < items_; ++k) mean += at(weights_[k] + q) * at(d_scores_[k] + q);
        for (Index k = 0; k < items_; ++k)
          at(d_scores_[k] + q) = scale_ * at(weights_[k] + q) * (at(d_scores_[k] + q) - mean);
      });
      multiply(items_, size_, count, weights_, d_out.from(first, 0), d_value, kAdd);
      multiply(items_, size_, count, d_scores_, query.from(first, 0), d_key, kAdd);
      multiply(count, size_, items_, d_scores_.transposed(), key, d_query.from(first, 0));
    }
  }

 private:
  void weigh(Index count, Tokens query, Tokens key) {
    const Tokens weights = weights_;
    transpose(count, size_, query, columns_);
    multiply(items_, count, size_, key, columns_, weights);
    along<float>(count, [&, scale = scale_](Index q) {
      Floats highest = at(weights[0] + q), sum{};
      for (Index k = 1; k < items_; ++k)
        highest = at(weights[k] + q) > highest ? at(weights[k] + q) : highest;
      for (Index k = 0; k < items_; ++k)
        sum += at(weights[k] + q) = exponential(scale * (at(weights[k] + q) - highest));
      sum = 1.0f / sum;
      for (Index k = 0; k < items_; ++k) at(weights[k] + q) *= sum;
    });
  }

  Index items_, size_, block_ = std::min<Index>(items_, 48);
  float scale_ = 1 / std::sqrt(float(size_));
  Matrix<float> columns_{size_, block_}, weights_{items_, block_}, d_scores_{items_, block_};
};

}  // namespace satprecode
