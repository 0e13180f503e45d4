#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace fsvi {

constexpr size_t kCacheLine = 64;

inline char* alignToCacheLine(char* address) {
  return address + (-reinterpret_cast<uintptr_t>(address) & (kCacheLine - 1));
}

// Aligned working memory that only grows. Kernels keep theirs per thread, so steps allocate
// nothing.
class Scratch {
 public:
  template <class T>
  T* reserve(size_t count) {
    size_t bytes = count * sizeof(T) + kCacheLine;
    if (bytes_.size() < bytes) bytes_.resize(bytes);
    return reinterpret_cast<T*>(alignToCacheLine(bytes_.data()));
  }

  // For kernels whose need grows with their operands, so that one large call does not pin its
  // memory.
  void trim() {
    if (bytes_.size() > (32 << 20)) bytes_ = std::vector<char>();
  }

 private:
  std::vector<char> bytes_;
};

}  // namespace fsvi
