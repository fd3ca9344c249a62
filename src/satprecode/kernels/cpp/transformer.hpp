// The layers of a dense Transformer, on a few tokens at a time so that they stay in the cache.
#pragma once

#include "layers.hpp"

namespace satprecode {

// The input is [outer, item, inner, width], and a sequence runs along `item`.
struct Shape {
  Index outer, items, inner, width, heads;
  Index sequences = outer * inner, per_tile = std::max<Index>(48 / items, 1);
  Index tiles = (sequences + per_tile - 1) / per_tile;
};

struct Block {
  Shape shape;
  Parameters cursor;
  const float* coupling;        // [sequence, item, item], or null
  const Block* like = nullptr;  // A block of the same shape, whose buffers this one shares.
  Index items = shape.items, width = shape.width, head = width / shape.heads;
  Index most = shape.per_tile * items, parts = (coupling ? 4 : 3) * width;
  // In the order of the parameters.
  DynamicTanh attention_norm{cursor, width};
  Linear project{cursor, width, parts}, merge{cursor, width, width};
  DynamicTanh feed_norm{cursor, width};
  Linear expand{cursor, width, 2 * width}, contract{cursor, 2 * width, width};
  struct Buffers {
    explicit Buffers(const Block& of)
        : items(of.items), head(of.head), most(of.most), width(of.width), parts(of.parts) {}
    Index items, head, most, width, parts;
    Attention attention{items, head};
    Matrix<float> x{most, width}, x_norm{most, width}, projected{most, parts}, mixed{most, width},
        y{most, width}, y_norm{most, width}, hidden{most, 2 * width}, out{most, width};
  };
  std::shared_ptr<Buffers> room = buffers();
  Attention& attention = room->attention;
  Tokens x = room->x, x_norm = room->x_norm, projected = room->projected, mixed = room->mixed,
         y = room->y, y_norm = room->y_norm, hidden = room->hidden, out = room->out;
  Index first = 0, count = 0, tokens = 0;

  std::shared_ptr<Buffers> buffers() const {
    if (like) return like->room;
    return std::make_shared<Buffers>(*this);
  }

  void select(Index tile) {
    first = tile * shape.per_tile, count = std::min(shape.per_tile, shape.sequences - first);
    tokens = count * items;
  }

  // Calls copy(token of the tile, its offset in the caller's array).
  template <class Copy>
  void each_token(Copy copy) {
    for (Index s = 0; s < count; ++s) {
      const Index outer = (first + s) / shape.inner, inner = (first + s) % shape.inner;
      for (Index i = 0; i < items; ++i)
        copy(s * items + i, ((outer * items + i) * shape.inner + inner) * width);
    }
  }
  void read(const float* source, Tokens target) {
    each_token([&](Index t, Index offset) { copy_token(source + offset, width, target[t]); });
  }
  void write(Tokens source, float* target) {
    each_token([&](Index t, Index offset) { copy_token(source[t], width, target + offset); });
  }
  View<const float> coupling_of(Index s) { return {coupling + (first + s) * items * items, items}; }

  // All but the last layer, which the gradient does not need.
  void forward() {
    attention_norm.forward(tokens, x, x_norm);
    project.forward(tokens, x_norm, projected, kAsItIs);
    for (Index s = 0; s < count; ++s) {
      const Tokens own = projected.from(s * items, 0), result = mixed.from(s * items, 0);
      for (Index f = 0; f < width; f += head)
        attention.forward(own.from(0, f), own.from(0, width + f), own.from(0, 2 * width + f),
                          result.from(0, f));
      if (coupling)
        multiply(items, width, items, coupling_of(s), own.from(0, 3 * width), result, kAdd);
    }
    merge.forward(tokens, mixed, y, plus(x));
    feed_norm.forward(tokens, y, y_norm);
    expand.forward(tokens, y_norm, hidden, kRelu);
  }

  void apply(Index tile, const float* from, float* to) {
    select(tile), read(from, x), forward();
    contract.forward(tokens, hidden, out, plus(y));
    write(out, to);
  }

  // Turns `out` from the gradient of the output into that of the input. The rest is scratch.
  void backward(Tokens d_narrow, Tokens d_wide) {
    contract.backward(tokens, hidden, out, d_wide);
    each_feature(tokens, 2 * width, [&](Index t, Index f) {
      at(d_wide[t] + f) = at(hidden[t] + f) > 0.0f ? at(d_wide[t] + f) : Floats{};
    });
    expand.backward(tokens, y_norm, d_wide, d_narrow);
    feed_norm.backward(tokens, y, d_narrow, out);
    merge.backward(tokens, mixed, out, d_narrow);
    each_feature(tokens, parts, [&](Index t, Index f) { at(d_wide[t] + f) = Floats{}; });
    for (Index s = 0; s < count; ++s) {
      const Tokens own = projected.from(s * items, 0), d_own = d_wide.from(s * items, 0);
      const Tokens d_mixed = d_narrow.from(s * items, 0);
      for (Index f = 0; f < width; f += head)
        attention.backward(own.from(0, f), own.from(0, width + f), own.from(0, 2 * width + f),
                           d_mixed.from(0, f), d_own.from(0, f), d_own.from(0, width + f),
                           d_own.from(0, 2 * width + f));
      if (coupling)
        multiply(items, width, items, coupling_of(s).transposed(), d_mixed,
                 d_own.from(0, 3 * width));
    }
    project.backward(tokens, x_norm, d_wide, d_narrow);
    attention_norm.backward(tokens, x, d_narrow, out);
  }

  void store_gradient(float* to) {
    attention_norm.store_gradient(to), project.store_gradient(to), merge.store_gradient(to);
    feed_norm.store_gradient(to), expand.store_gradient(to), contract.store_gradient(to);
  }
};

// The end of a dense Transformer: leaky_relu(DyT(Linear(all its stages side by side))).
struct Merge {
  static constexpr Index kTokens = 48;
  static constexpr float kLeak = 0.2f;
  Index stages, width;
  Parameters cursor;
  Linear merge{cursor, stages * width, width};
  DynamicTanh norm{cursor, width};
  Matrix<float> x{kTokens, stages * width}, merged{kTokens, width}, y{kTokens, width};

  // Up to the leaky ReLU.
  void forward(const float* const* inputs, Index first, Index tokens) {
    for (Index s = 0; s < stages; ++s)
      for (Index t = 0; t < tokens; ++t)
        copy_token(inputs[s] + (first + t) * width, width, x[t] + s * width);
    merge.forward(tokens, x, merged, kAsItIs), norm.forward(tokens, merged, y);
  }

  // Multiplies by the leaky ReLU's slope.
  void leak(Index tokens, Tokens values) {
    each_feature(tokens, width, [&](Index t, Index f) {
      at(values[t] + f) *= at(y[t] + f) > 0.0f ? Floats{} + 1.0f : Floats{} + kLeak;
    });
  }
};

// A dense Transformer over the users and then the satellites, on tokens [satellite, user].
struct Dense {
  Block users, satellites;
  Merge merge;

  Dense(Parameters& cursor, Index count, Index n, Index width, Index heads, const float* coupling,
        const Dense* like)
      : users{{count, n, 1, width, heads}, cursor, coupling, like ? &like->users : nullptr},
        satellites{
            {1, count, n, width, heads}, users.cursor, nullptr, like ? &like->satellites : nullptr},
        merge{2, width, satellites.cursor} {
    cursor = merge.cursor;
  }

  // Ends with update(a vector of `hidden`, that of the output). The two rows of `stages` are
  // scratch.
  template <class Update>
  void mix(Index links, Tokens hidden, Tokens stages, Update update) {
    float* const both[] = {stages[0], stages[1]};
    for (Index t = 0; t < users.shape.tiles; ++t) users.apply(t, hidden.data, both[0]);
    for (Index t = 0; t < satellites.shape.tiles; ++t) satellites.apply(t, both[0], both[1]);
    for (Index first = 0; first < links; first += Merge::kTokens) {
      const Index count = std::min(Merge::kTokens, links - first);
      merge.forward(both, first, count), merge.leak(count, merge.y);
      each_feature(count, merge.width, [&](Index t, Index f) {
        update(at(hidden[first + t] + f), at(merge.y[t] + f), t, f);
      });
    }
  }
};

}  // namespace satprecode
