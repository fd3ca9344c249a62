// The matrix product, in tiles that stay in the vector registers.
#pragma once

#include "simd.hpp"

namespace satprecode {

enum Update { kSet, kAdd, kSubtract };

template <Update update, int rows, int vectors, class T, class A>
inline void multiply_tile(Index depth, View<A> a, View<T> b, View<T> c) {
  decltype(+at(c.data)) sum[rows][vectors] = {};
  for (Index k = 0; k < depth; ++k) {
#pragma GCC unroll 8
    for (int i = 0; i < rows; ++i) {
      const T factor = a[i][k * a.column_step];
#pragma GCC unroll 4
      for (int j = 0; j < vectors; ++j) sum[i][j] += factor * at(b[k] + j * kLanes<T>);
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < rows; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < vectors; ++j) {
      auto& target = at(c[i] + j * kLanes<T>);
      target = update == kSet   ? sum[i][j]
               : update == kAdd ? target + sum[i][j]
                                : target - sum[i][j];
    }
  }
}

template <Update update, int vectors, class T, class A>
void multiply_panel(Index rows, Index depth, View<A> a, View<T> b, View<T> c) {
  Index i = 0;
  if constexpr (kRegisters == 32)
    for (; i + 8 <= rows; i += 8)
      multiply_tile<update, 8, vectors>(depth, a.from(i, 0), b, c.from(i, 0));
  for (; i + 4 <= rows; i += 4)
    multiply_tile<update, 4, vectors>(depth, a.from(i, 0), b, c.from(i, 0));
  for (; i < rows; ++i) multiply_tile<update, 1, vectors>(depth, a.from(i, 0), b, c.from(i, 0));
}

// Calls body(first column, vectors) for panels of up to three vectors. `vectors` is a constant.
template <class T = double, class Body>
inline void in_panels(Index columns, Body body) {
  for (Index j = 0, left = padded<T>(columns) / kLanes<T>; left > 0;) {
    const Index vectors = left == 4 ? 2 : std::min<Index>(left, 3);
    if (vectors == 3) body(j, std::integral_constant<int, 3>{});
    if (vectors == 2) body(j, std::integral_constant<int, 2>{});
    if (vectors == 1) body(j, std::integral_constant<int, 1>{});
    j += vectors * kLanes<T>, left -= vectors;
  }
}

// c = a b, or c ± a b. `a` may have any layout; the rows of `b` and `c` are aligned and padded.
template <Update update = kSet, class T, class A>
void multiply(Index rows, Index columns, Index depth, View<A> a, View<T> b, View<T> c) {
  in_panels<T>(columns, [&](Index j, auto vectors) {
    multiply_panel<update, vectors>(rows, depth, a, b.from(0, j), c.from(0, j));
  });
}

template <class T, class Source>
void transpose(Index rows, Index columns, View<Source> source, View<T> target) {
  for (Index first = 0; first < rows; first += 16)
    for (Index j = 0; j < columns; ++j)
      for (Index i = first; i < std::min(first + 16, rows); ++i) target[j][i] = source[i][j];
}

// out[k] = Σ_i a[i][k] b[i][k].
inline void column_dots(Index rows, Index columns, View<double> a, View<double> b, double* out) {
  in_panels(columns, [&](Index first, auto vectors) {
    Doubles sum[vectors] = {};
    for (Index i = 0; i < rows; ++i)
      for (int v = 0; v < vectors; ++v) {
        const Index j = first + v * kLanes<double>;
        sum[v] += at(a[i] + j) * at(b[i] + j);
      }
    for (int v = 0; v < vectors; ++v) at(out + first + v * kLanes<double>) = sum[v];
  });
}

}  // namespace satprecode
