#pragma once

#include <cstdint>

namespace fsvi {

constexpr int kMaxThreads = 256;

// Marks the current JavaScript thread as running a program on up to `threads` threads, for the
// object's lifetime. Every other active caller uses up one of those threads, so that worker threads
// do not oversubscribe the cores.
class Caller {
 public:
  explicit Caller(int threads);
  ~Caller();
};

// How many threads the current caller may use, itself included.
int threadCount();

void runTasks(int64_t count, void (*task)(const void*, int64_t), const void* context);

// Calls body(0) to body(count - 1), shared among the pool when `inParallel`. One job holds the
// pool at a time: nested calls, and calls from other JavaScript threads meanwhile, run on their
// caller. Of several exceptions, the lowest task's is thrown.
template <class Body>
void parallelFor(int64_t count, bool inParallel, const Body& body) {
  if (count > 1 && inParallel) {
    runTasks(count, [](const void* f, int64_t i) { (*static_cast<const Body*>(f))(i); }, &body);
  } else {
    for (int64_t i = 0; i < count; ++i) body(i);
  }
}

// Below this many multiply-adds, moving the operands to another core's cache costs more than it
// saves.
constexpr double kParallelWork = 1.2e6;

}  // namespace fsvi
