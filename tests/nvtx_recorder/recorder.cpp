// An NVTX injection library. Appends each push and pop to the file named by NVTX_RECORDER_LOG.
#include <unistd.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>

namespace {

// nvtxEventAttributes_v2
struct Attributes {
  uint16_t version, size;
  uint32_t category, color_type, color, payload_type, reserved;
  int64_t payload;
  int32_t message_type;
  const char* message;
};

// nvtxExportTableCallbacks
struct CallbackTable {
  size_t size;
  int (*get_slots)(int module, void**** slots, unsigned* count);
};

constexpr int kCallbackTable = 1, kDomainModule = 5;
constexpr int kPushSlot = 4, kPopSlot = 5, kRegisterStringSlot = 10, kCreateDomainSlot = 12;
constexpr uint32_t kInt64Payload = 2;

FILE* log_file;

int write_line(const char* action, const char* domain, const std::string& payload,
               const char* message) {
  std::fprintf(log_file, "%d\t%s\t%s\t%s\t%s\n", gettid(), action, domain ? domain : "",
               payload.c_str(), message ? message : "");
  return std::fflush(log_file);
}

int push(const char* domain, const Attributes* range) {
  bool is_integer = range->payload_type == kInt64Payload;
  return write_line("push", domain, is_integer ? std::to_string(range->payload) : "",
                    range->message_type ? range->message : nullptr);
}

int pop(const char* domain) { return write_line("pop", domain, "", nullptr); }

// Handles are opaque to the caller, so the text itself serves as one.
const char* create_domain(const char* name) { return strdup(name); }
const char* register_string(const char*, const char* text) { return strdup(text); }

}  // namespace

extern "C" int InitializeInjectionNvtx2(const CallbackTable* (*get_table)(uint32_t)) {
  if (!log_file) log_file = std::fopen(std::getenv("NVTX_RECORDER_LOG"), "a");
  void*** slots;
  unsigned count;
  if (!log_file || !get_table(kCallbackTable)->get_slots(kDomainModule, &slots, &count)) return 0;
  *slots[kPushSlot] = reinterpret_cast<void*>(push);
  *slots[kPopSlot] = reinterpret_cast<void*>(pop);
  *slots[kRegisterStringSlot] = reinterpret_cast<void*>(register_string);
  *slots[kCreateDomainSlot] = reinterpret_cast<void*>(create_domain);
  return 1;
}
