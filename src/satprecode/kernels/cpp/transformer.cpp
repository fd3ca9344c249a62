// The layers of a dense Transformer as kernels of their own, with their gradients.
#include "transformer.hpp"

#include "batch.hpp"

namespace satprecode {

KERNEL transformer_block(Index threads, Index outer, Index items, Index inner, Index width,
                         Index heads, const float* const* x, Parameters parameters,
                         const float* coupling, float* out) {
  const Shape shape{outer, items, inner, width, heads};
  return for_each(shape.tiles, threads, [=] {
    return [=, block = Block{shape, parameters, coupling}](Index tile) mutable {
      block.apply(tile, *x, out);
    };
  });
}

// The parameters' gradient comes in `shares` parts, so that it does not depend on the threads.
KERNEL transformer_block_gradient(Index threads, Index outer, Index items, Index inner, Index width,
                                  Index heads, const float* const* x, Parameters parameters,
                                  const float* coupling, const float* d_out, float* d_x,
                                  Index shares, Index size, float* d_parameters) {
  const Shape shape{outer, items, inner, width, heads};
  return for_each(shares, threads, [=] {
    return [=](Index share) {
      Block block{shape, parameters, coupling};
      const Matrix<float> d_narrow(block.most, width), d_wide(block.most, block.parts);
      for (Index tile = share; tile < shape.tiles; tile += shares) {
        block.select(tile), block.read(*x, block.x), block.read(d_out, block.out);
        block.forward(), block.backward(d_narrow, d_wide);
        block.write(block.out, d_x);
      }
      block.store_gradient(d_parameters + share * size);
    };
  });
}

KERNEL dense_merge(Index threads, Index tokens, Index stages, Index width,
                   const float* const* inputs, Parameters parameters, float* out) {
  return for_each((tokens + Merge::kTokens - 1) / Merge::kTokens, threads, [=] {
    return [=, work = Merge{stages, width, parameters}](Index tile) mutable {
      const Index first = tile * Merge::kTokens, count = std::min(Merge::kTokens, tokens - first);
      work.forward(inputs, first, count), work.leak(count, work.y);
      std::copy_n(work.y.data, count * width, out + first * width);
    };
  });
}

// d_inputs is [stage, token, width].
KERNEL dense_merge_gradient(Index threads, Index tokens, Index stages, Index width,
                            const float* const* inputs, Parameters parameters, const float* d_out,
                            float* d_inputs, Index shares, Index size, float* d_parameters) {
  return for_each(shares, threads, [=] {
    return [=](Index share) {
      constexpr Index most = Merge::kTokens;
      Merge work{stages, width, parameters};
      Matrix<float> d_y(most, width), d_merged(most, width), d_x(most, stages * width);
      for (Index first = share * most; first < tokens; first += shares * most) {
        const Index count = std::min(most, tokens - first);
        work.forward(inputs, first, count);
        std::copy_n(d_out + first * width, count * width, d_y.data);
        work.leak(count, d_y), d_merged.clear();
        work.norm.backward(count, work.merged, d_y, d_merged);
        work.merge.backward(count, work.x, d_merged, d_x);
        for (Index s = 0; s < stages; ++s)
          for (Index t = 0; t < count; ++t)
            copy_token(d_x[t] + s * width, width, d_inputs + (s * tokens + first + t) * width);
      }
      float* to = d_parameters + share * size;
      work.merge.store_gradient(to), work.norm.store_gradient(to);
    };
  });
}

}  // namespace satprecode
