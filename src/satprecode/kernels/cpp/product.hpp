// The matrix product, in tiles that stay in the vector registers.
#pragma once

#include "simd.hpp"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

namespace satprecode {

// What a product does to its target.
constexpr auto kSet = [](auto& target, auto sum, Index, Index) { target = sum; };
constexpr auto kAdd = [](auto& target, auto sum, Index, Index) { target += sum; };
constexpr auto kSubtract = [](auto& target, auto sum, Index, Index) { target -= sum; };

// Ends with update(a vector of c, that of a b, its row, its column), from row i and column j on.
template <int rows, int vectors, class T, class A, class Update>
inline void multiply_tile(Index i, Index j, Index depth, View<A> a, View<T> b, View<T> c,
                          Update update) {
  decltype(+at(c.data)) sum[rows][vectors] = {};
  a = a.from(i, 0), b = b.from(0, j);
  for (Index k = 0; k < depth; ++k) {
#pragma GCC unroll 8
    for (int r = 0; r < rows; ++r) {
      const T factor = a[r][k * a.column_step];
#pragma GCC unroll 4
      for (int v = 0; v < vectors; ++v) sum[r][v] += factor * at(b[k] + v * kLanes<T>);
    }
  }
#pragma GCC unroll 8
  for (int r = 0; r < rows; ++r) {
#pragma GCC unroll 4
    for (int v = 0; v < vectors; ++v)
      update(at(c[i + r] + j + v * kLanes<T>), sum[r][v], i + r, j + v * kLanes<T>);
  }
}

// The columns from j on, as wide as `vectors`.
template <int vectors, class T, class A, class Update>
void multiply_panel(Index rows, Index j, Index depth, View<A> a, View<T> b, View<T> c,
                    Update update) {
  // As many rows as leave registers for a row of b and one factor.
  constexpr int most = std::min(8, (kRegisters - 1) / vectors - 1);
  Index i = 0;
  if (rows % most % 4 == 0 || rows % 4)  // Single rows are slow, so leave as few as possible.
    for (; i + most <= rows; i += most) multiply_tile<most, vectors>(i, j, depth, a, b, c, update);
  for (; i + 4 <= rows; i += 4) multiply_tile<4, vectors>(i, j, depth, a, b, c, update);
  for (; i < rows; ++i) multiply_tile<1, vectors>(i, j, depth, a, b, c, update);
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

// c = a b, or another update. `a` may have any layout; the rows of `b` and `c` are aligned and
// padded.
template <class T, class A, class Update = decltype(kSet)>
void multiply(Index rows, Index columns, Index depth, View<A> a, View<T> b, View<T> c,
              Update update = kSet) {
  in_panels<T>(columns, [&](Index j, auto vectors) {
    multiply_panel<vectors>(rows, j, depth, a, b, c, update);
  });
}

template <class T, class Source>
void transpose(Index rows, Index columns, View<Source> source, View<T> target) {
  for (Index first = 0; first < rows; first += 16)
    for (Index j = 0; j < columns; ++j)
      for (Index i = first; i < std::min(first + 16, rows); ++i) target[j][i] = source[i][j];
}

// The same for rows of doubles, four by four where the processor has the instructions.
template <class Source>
void transpose_doubles(Index rows, Index columns, View<Source> source, View<double> target) {
  Index done_rows = 0, done_columns = 0;
#if defined(__AVX2__)
  done_rows = rows / 4 * 4, done_columns = columns / 4 * 4;
  for (Index i = 0; i < done_rows; i += 4)
    for (Index j = 0; j < done_columns; j += 4)
      for (Index half = j; half < j + 4; half += 2) {
        const auto two = [&](Index row) {
          const __m256d low = _mm256_castpd128_pd256(_mm_loadu_pd(source[row] + half));
          return _mm256_insertf128_pd(low, _mm_loadu_pd(source[row + 2] + half), 1);
        };
        const __m256d even = two(i), odd = two(i + 1);
        _mm256_storeu_pd(target[half] + i, _mm256_unpacklo_pd(even, odd));
        _mm256_storeu_pd(target[half + 1] + i, _mm256_unpackhi_pd(even, odd));
      }
#endif
  transpose(rows - done_rows, columns, source.from(done_rows, 0), target.from(0, done_rows));
  transpose(done_rows, columns - done_columns, source.from(0, done_columns),
            target.from(done_columns, 0));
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
