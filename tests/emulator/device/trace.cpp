// A log of what the host asks of the device, kept while a test is watching.
#include "device.hpp"

namespace emulator {
namespace {

std::string log_text;  // a line of tab-separated fields per call
int watchers = 0;

}  // namespace

void trace(const Call& call) {
  if (watchers == 0) return;
  log_text.append(call.kind).append("\t").append(call.name);
  for (size_t field :
       {size_t(current_device), call.stream, call.bytes, size_t(call.pinned), call.event}) {
    log_text.append("\t").append(std::to_string(field));
  }
  log_text += '\n';
}

// Returns the offset in the log at which this watch begins.
EXPORT size_t emulator_begin_watch() {
  std::lock_guard lock(device_mutex);
  if (watchers++ == 0) log_text.clear();
  return log_text.size();
}

EXPORT const char* emulator_end_watch(size_t offset) {
  std::lock_guard lock(device_mutex);
  thread_local std::string seen;
  --watchers;
  return seen.assign(log_text, offset).c_str();
}

}  // namespace emulator
