#include "thread_pool.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

namespace fsvi {
namespace {

using Task = void (*)(const void*, int64_t);

thread_local int callerThreads = 1;
std::atomic<int> callers{0};

class Pool {
 public:
  bool tryRun(int threads, int64_t count, Task task, const void* context) {
    if (taken_.exchange(true, std::memory_order_acquire)) return false;
    grow(threads - 1);
    task_ = task;
    context_ = context;
    count_ = count;
    failedTask_ = count;
    workers_ = threads - 1;
    unfinished_ = count;
    unclaimed_ = count;  // Publishes the job.
    if (sleepers_ > 0) {
      std::lock_guard<std::mutex> lock(mutex_);
      wake_.notify_all();
    }
    // The caller works too and waits only for claimed tasks, so a slow wake-up delays nothing.
    drain();
    while (unfinished_ > 0) std::this_thread::yield();
    std::exception_ptr failure = std::move(failure_);
    failure_ = nullptr;
    taken_.store(false, std::memory_order_release);
    if (failure) std::rethrow_exception(failure);
    return true;
  }

 private:
  // Long enough to bridge the serial parts of a step, short enough that an idle pool sleeps.
  static constexpr std::chrono::microseconds kSpinTime{200};

  void grow(int workers) {
    try {
      for (; started_ < workers; ++started_) std::thread(&Pool::serve, this, started_).detach();
    } catch (const std::system_error&) {
      // The system gives no more threads. Results do not depend on their number.
    }
  }

  void drain() {
    for (int64_t left = unclaimed_; left > 0; left = unclaimed_) {
      if (!unclaimed_.compare_exchange_weak(left, left - 1)) continue;
      int64_t index = count_ - left;
      try {
        task_(context_, index);
      } catch (...) {
        std::lock_guard<std::mutex> lock(mutex_);
        if (index < failedTask_) {
          failedTask_ = index;
          failure_ = std::current_exception();
        }
      }
      --unfinished_;
    }
  }

  void serve(int rank) {
    auto hasWork = [&] { return unclaimed_ > 0 && rank < workers_; };
    for (;;) {
      auto deadline = std::chrono::steady_clock::now() + kSpinTime;
      while (!hasWork() && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
      if (hasWork()) {
        drain();
        continue;
      }
      std::unique_lock<std::mutex> lock(mutex_);
      ++sleepers_;
      if (!hasWork()) wake_.wait(lock);
      --sleepers_;
    }
  }

  std::atomic<bool> taken_{false};
  std::atomic<int64_t> unclaimed_{0}, unfinished_{0};
  std::atomic<int> workers_{0}, sleepers_{0};
  std::mutex mutex_;
  std::condition_variable wake_;
  int started_ = 0;
  Task task_ = nullptr;
  const void* context_ = nullptr;
  int64_t count_ = 0, failedTask_ = 0;
  std::exception_ptr failure_;
};

}  // namespace

Caller::Caller(int threads) {
  callerThreads = threads;
  ++callers;
}

Caller::~Caller() { --callers; }

int threadCount() { return std::max(1, callerThreads - (callers - 1)); }

void runTasks(int64_t count, Task task, const void* context) {
  static Pool& pool = *new Pool;  // Never destroyed: its threads outlive every caller.
  const int threads = threadCount();
  if (threads > 1 && pool.tryRun(threads, count, task, context)) return;
  for (int64_t i = 0; i < count; ++i) task(context, i);
}

}  // namespace fsvi
