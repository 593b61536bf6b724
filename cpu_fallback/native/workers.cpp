#include "cpu_fallback/native/workers.hpp"

#include <chrono>
#include <utility>

namespace gpu_codec {

// A frame is some twenty jobs in quick succession, and waking a thread takes as long as a small
// one.
constexpr std::chrono::microseconds kStayAwake(200);

Workers::~Workers() {
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  wake_.notify_all();
  for (std::thread& helper : helpers_) helper.join();
}

void Workers::run(size_t count, const Task& task) {
  if (count < 2 || threads_ < 2) {
    for (size_t i = 0; i < count; ++i) task(i);
    return;
  }
  const std::lock_guard one_job(caller_);
  while (helpers_.size() + 1 < std::min<size_t>(threads_, count))
    helpers_.emplace_back([this] { serve(); });
  std::unique_lock lock(mutex_);
  task_ = &task;
  count_ = count;
  next_ = 0;
  ++job_;
  wake_.notify_all();
  take_tasks(lock);
  task_ = nullptr;  // a helper that wakes from now on stays out
  lock.unlock();
  while (busy_ > 0) std::this_thread::yield();
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Workers::take_tasks(std::unique_lock<std::mutex>& lock) {
  const Task& task = *task_;
  const size_t count = count_;
  ++busy_;
  lock.unlock();
  std::exception_ptr failure;
  try {
    for (size_t i; (i = next_++) < count;) task(i);
  } catch (...) {
    failure = std::current_exception();
  }
  lock.lock();
  if (failure) failure_ = failure;
  --busy_;
}

void Workers::serve() {
  for (unsigned seen = 0;;) {
    const auto bedtime = std::chrono::steady_clock::now() + kStayAwake;
    while (job_ == seen && std::chrono::steady_clock::now() < bedtime) std::this_thread::yield();
    std::unique_lock lock(mutex_);
    wake_.wait(lock, [&] { return closing_ || job_ != seen; });
    if (closing_) return;
    seen = job_;
    if (task_) take_tasks(lock);
  }
}

}  // namespace gpu_codec
