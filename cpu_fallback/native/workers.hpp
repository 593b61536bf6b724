// The threads of one backend. No result depends on how many there are.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "cpu_fallback/native/simd.hpp"

namespace gpu_codec {

class Workers {
 public:
  // `threads` counts the caller's. `plain` keeps to the instructions that every CPU has.
  Workers(int threads, bool plain) : threads_(threads), uses_avx2_(!plain && has_avx2()) {}
  ~Workers();

  int threads() const { return threads_; }
  bool uses_avx2() const { return uses_avx2_; }

  static size_t span_count(size_t count, size_t grain) { return (count + grain - 1) / grain; }

  // Calls work(begin, end) for each span of `grain` items in 0..count.
  template <class Work>
  void for_spans(size_t count, size_t grain, const Work& work) {
    run(span_count(count, grain), [&](size_t span) {
      run_vectorized(uses_avx2_, [&] {
        const Work own =
            work;  // no store can alias a local copy's captures, so they stay in registers
        own(span * grain, std::min(count, (span + 1) * grain));
      });
    });
  }

 private:
  using Task = std::function<void(size_t)>;

  void run(size_t count, const Task& task);
  void serve();
  void take_tasks(std::unique_lock<std::mutex>& lock);

  const int threads_;
  const bool uses_avx2_;
  std::vector<std::thread> helpers_;  // started on first need
  std::mutex caller_;                 // one job at a time
  std::mutex mutex_;
  std::condition_variable wake_;
  const Task* task_ = nullptr;
  size_t count_ = 0;
  std::atomic<size_t> next_ = 0;
  std::atomic<int> busy_ = 0;
  std::atomic<unsigned> job_ = 0;
  std::exception_ptr failure_;
  bool closing_ = false;
};

}  // namespace gpu_codec
