// The vector types of the instruction set that this file is compiled for, and storage for them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>

namespace satprecode {

using Index = std::int64_t;

// SATPRECODE_WIDE gives any processor the layout of AVX-512, so that it can be tested there.
#if defined(__AVX512F__) || defined(SATPRECODE_WIDE)
constexpr int kVectorBytes = 64, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kVectorBytes = 16, kRegisters = 32;
#else
constexpr int kVectorBytes = 16, kRegisters = 16;
#endif

using Doubles = double __attribute__((vector_size(kVectorBytes)));
using Floats = float __attribute__((vector_size(kVectorBytes)));

template <class T>
constexpr Index kLanes = kVectorBytes / sizeof(T);

// The vector that starts at an aligned address.
inline Doubles& at(double* p) { return *reinterpret_cast<Doubles*>(p); }
inline Floats& at(float* p) { return *reinterpret_cast<Floats*>(p); }
inline Doubles at(const double* p) { return *reinterpret_cast<const Doubles*>(p); }
inline Floats at(const float* p) { return *reinterpret_cast<const Floats*>(p); }

template <class Vector>
auto total(Vector v) {
  constexpr int lanes = sizeof(v) / sizeof(v[0]);
  decltype(+v[0]) part[lanes];
  std::memcpy(part, &v, sizeof(v));
  for (int half = lanes / 2; half > 0; half /= 2)
    for (int i = 0; i < half; ++i) part[i] += part[i + half];
  return part[0];
}

// A length rounded up to whole vectors.
template <class T = double>
constexpr Index padded(Index n) {
  return (n + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
}

// Calls body(j) at the start of every vector of a row of length n.
template <class T = double, class Body>
inline void along(Index n, Body body) {
  for (Index j = 0; j < n; j += kLanes<T>) body(j);
}

// Calls body(j) for each j below n. No call reads what another writes, so they can share a vector.
template <class Body>
inline void independently(Index n, Body body) {
#if defined(__clang__)
#pragma clang loop vectorize(assume_safety)
#else
#pragma GCC ivdep
#endif
  for (Index j = 0; j < n; ++j) body(j);
}

inline double dot(Index n, const double* a, const double* b) {
  Doubles sum{};
  along(n, [&](Index j) { sum += at(a + j) * at(b + j); });
  return total(sum);
}

// Part of a matrix, or its transpose.
template <class T>
struct View {
  T* data;
  Index row_step, column_step = 1;

  T* operator[](Index row) const { return data + row * row_step; }
  View from(Index row, Index column) const {
    return {data + row * row_step + column * column_step, row_step, column_step};
  }
  View transposed() const { return {data, column_step, row_step}; }
};

// Owns aligned rows that are padded to whole vectors, and starts as zeros.
template <class T = double>
class Matrix : public View<T> {
 public:
  Matrix(Index rows, Index columns)
      : View<T>{nullptr, padded<T>(columns)},
        rows_(rows),
        columns_(columns),
        memory_(static_cast<T*>(::operator new(bytes(), kAlignment))) {
    this->data = memory_.get();
    clear();
  }

  void clear() { std::memset(this->data, 0, bytes()); }

  // From and to the caller's arrays, which are neither padded nor aligned.
  template <class Other>
  void load(const Other* source) {
    for (Index i = 0; i < rows_; ++i)
      for (Index j = 0; j < columns_; ++j) (*this)[i][j] = T(source[i * columns_ + j]);
  }
  template <class Other>
  void store(Other* target) const {
    for (Index i = 0; i < rows_; ++i)
      for (Index j = 0; j < columns_; ++j) target[i * columns_ + j] = Other((*this)[i][j]);
  }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Free {
    void operator()(T* p) const { ::operator delete(p, kAlignment); }
  };
  std::size_t bytes() const { return sizeof(T) * rows_ * this->row_step; }

  Index rows_, columns_;
  std::unique_ptr<T, Free> memory_;
};

// One padded row.
template <class T = double>
class Row {
 public:
  explicit Row(Index n) : row_(1, n) {}
  operator T*() const { return row_.data; }
  void clear() { row_.clear(); }

 private:
  Matrix<T> row_;
};

// exp(x), to within a few units in the last place, as 2^n times a Taylor series of the rest.
inline Floats exponential(Floats x) {
  using Bits = std::uint32_t __attribute__((vector_size(kVectorBytes)));
  x = x < -87.0f ? Floats{} - 87.0f : x;
  x = x > 87.0f ? Floats{} + 87.0f : x;
  // Adding 1.5 * 2^23 rounds to a whole number, which then stands in the lowest bits.
  const Floats shifted = x * 1.44269504f + 12582912.0f, n = shifted - 12582912.0f;
  const Floats r = x - n * 0.693359375f + n * 2.12194440e-4f;  // ln 2, in two parts
  Floats series = r * (1.0f / 720) + 1.0f / 120;
  for (float term : {1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f}) series = series * r + term;
  return series * Floats((Bits(shifted) + 127) << 23);
}

inline Floats hyperbolic_tangent(Floats x) { return 1.0f - 2.0f / (exponential(x + x) + 1.0f); }

// ln x for a positive x, in the same way as below.
inline Floats logarithm(Floats x) {
  using Bits = std::int32_t __attribute__((vector_size(kVectorBytes)));
  using Unsigned = std::uint32_t __attribute__((vector_size(kVectorBytes)));
  const Bits n = Bits(Unsigned(x) - 0x3f3504f3) >> 23;
  const Floats m = Floats(Unsigned(x) - (Unsigned(n) << 23)), z = (m - 1.0f) / (m + 1.0f);
  Floats series{};
#pragma GCC unroll 5
  for (int odd = 9; odd > 0; odd -= 2) series = series * (z * z) + 2.0f / float(odd);
  // n stands in the lowest bits of 1.5 * 2^23. GCC 8 has no conversion between vectors.
  const Floats power = Floats(n + 0x4b400000) - 12582912.0f;
  return power * 0.69314718f + z * series + (x - x);  // NaN stays.
}

// ln x for a finite x ≥ 1, from x = 2^n m with m near 1, and the series of ln m = 2 artanh z.
inline Doubles logarithm(Doubles x) {
  using Bits = std::uint64_t __attribute__((vector_size(kVectorBytes)));
  constexpr std::uint64_t kRootOfHalf = 0x3fe6a09e667f3bcd, kTwoToThe52 = 0x4330000000000000;
  const Bits n = (Bits(x) - kRootOfHalf) >> 52;
  const Doubles m = Doubles(Bits(x) - (n << 52)), z = (m - 1) / (m + 1), square = z * z;
  Doubles series{};
#pragma GCC unroll 9
  for (int odd = 17; odd > 0; odd -= 2) series = series * square + 2.0 / odd;
  return (Doubles(n | kTwoToThe52) - 0x1p52) * 0.6931471805599453 + z * series;
}

}  // namespace satprecode
