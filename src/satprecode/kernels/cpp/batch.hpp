// Running the items of a batch on several threads, behind a C interface.
#pragma once

#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

#include "simd.hpp"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

// A kernel returns 0, or 1 if it ran out of memory.
#define KERNEL extern "C" __attribute__((visibility("default"))) int

namespace satprecode {

// Beams that are being switched off decay without end, and x86 is slow on denormal numbers.
class FlushDenormals {
#if defined(__SSE2__)
 public:
  FlushDenormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  unsigned before_ = _mm_getcsr();
#endif
};

// Each thread calls make_worker() once, and what that returns on the items that it takes.
// A worker's buffers serve item after item, so it must write all of what it reads.
template <class MakeWorker>
int for_each(Index count, Index threads, MakeWorker make_worker) {
  std::atomic<Index> next{0};
  std::atomic<int> status{0};
  const auto run = [&] {
    [[maybe_unused]] const FlushDenormals flush;
    try {
      auto worker = make_worker();
      for (Index item; (item = next++) < count;) worker(item);
    } catch (const std::bad_alloc&) {
      status = 1;
    }
  };
  std::vector<std::thread> others;
  try {
    for (Index i = 1; i < std::min(threads, count); ++i) others.emplace_back(run);
  } catch (const std::exception&) {
    // The threads that did start take all the items.
  }
  run();
  for (auto& thread : others) thread.join();
  return status;
}

}  // namespace satprecode
