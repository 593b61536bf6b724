// The extension module gpu_codec.entropy._entropy.
#include "gpu_codec/entropy/binding.hpp"
#include "gpu_codec/entropy/range_coder.hpp"

namespace gpu_codec {

void bind_connectivity(nb::module_& module);
void bind_occupancy(nb::module_& module);
void bind_signal_coders(nb::module_& module);

static void translate_stream_error(const std::exception_ptr& thrown, void*) {
  try {
    std::rethrow_exception(thrown);
  } catch (const StreamError& error) {
    const nb::object type = nb::module_::import_("gpu_codec.errors").attr("StreamError");
    PyErr_SetString(type.ptr(), error.what());
  }
}

}  // namespace gpu_codec

NB_MODULE(_entropy, module) {
  using namespace gpu_codec;
  nb::register_exception_translator(translate_stream_error);
  module.doc() = "The host's entropy coders";
  bind_connectivity(module);
  bind_occupancy(module);
  bind_signal_coders(module);
}
