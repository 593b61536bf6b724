// When enqueued work is done: at once or, while the device lags, as late as CUDA allows.
#include <deque>
#include <map>
#include <set>

#include "device.hpp"

namespace emulator {
namespace {

struct Queued {
  uint64_t serial;
  Work work;
};

// Never destroyed: arrays may be freed while the process exits.
auto& queues = *new std::map<Stream, std::deque<Queued>>;
auto& non_blocking_streams = *new std::set<Stream>;
auto& late_fault = *new std::string;
uint64_t last_serial = 0;
bool is_lagging = false;

// A device's default stream and its blocking streams share one queue, which orders them all.
Stream queue_of(Stream stream) {
  return non_blocking_streams.count(stream) ? stream : device_of(stream);
}

}  // namespace

void make_non_blocking(Stream stream) { non_blocking_streams.insert(stream); }

std::string enqueue(Stream stream, Work work) {
  if (!is_lagging) return work();
  queues[queue_of(stream)].push_back({++last_serial, std::move(work)});
  return "";
}

Mark mark(Stream stream) { return {queue_of(stream), last_serial}; }

bool is_reached(Mark mark) {
  const auto found = queues.find(mark.queue);
  if (found == queues.end() || found->second.empty()) return true;
  return found->second.front().serial > mark.serial;
}

void reach(Mark mark) {
  while (!is_reached(mark)) {
    auto& queue = queues[mark.queue];
    const Work work = std::move(queue.front().work);
    queue.pop_front();
    if (std::string fault = work(); late_fault.empty()) late_fault = fault;
  }
}

void finish_all_work() {
  for (const auto& entry : queues) reach({entry.first, last_serial});
  queues.clear();
}

// Returns the first fault of the work that ran late, or an empty string.
EXPORT const char* emulator_set_lagging(bool wanted) {
  std::lock_guard lock(device_mutex);
  thread_local std::string fault;
  finish_all_work();
  is_lagging = wanted;
  fault = std::exchange(late_fault, "");
  return fault.c_str();
}

// For work that Python does in a kernel's place.
EXPORT void emulator_begin_launch(const char* name, Stream stream) {
  std::lock_guard lock(device_mutex);
  trace({"launch", name, stream});
  reach(mark(stream));
}

}  // namespace emulator
