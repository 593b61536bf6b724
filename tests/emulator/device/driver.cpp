// The CUDA driver API, as far as CuPy calls it. A module is a shared library.
#include <dlfcn.h>

#include <map>

#include "device.hpp"

namespace emulator {
namespace {

struct Module;

struct Function {
  std::string name;
  const Kernel* kernel;
  const Module* module;
};

struct Module {
  void* library;
  std::vector<Span> shared_variables;
  std::map<std::string, Function> functions;
};

// By path. They stay loaded until the process ends.
auto& modules = *new std::map<std::string, Module>;
thread_local std::string error_text;

Status refuse(Status status, const std::string& reason) {
  error_text = reason;
  return status;
}

bool within(uint3 size, uint3 limit) {
  // A zero wraps around, and so is refused too.
  return size.x - 1 < limit.x && size.y - 1 < limit.y && size.z - 1 < limit.z;
}

std::vector<std::string> copy_arguments(const Kernel& kernel, void** arguments) {
  std::vector<std::string> values;
  for (unsigned i = 0; i < kernel.parameter_count; ++i) {
    const Parameter& parameter = kernel.parameters[i];
    values.emplace_back(static_cast<const char*>(arguments[i]),
                        parameter.is_pointer ? sizeof(void*) : parameter.size);
  }
  return values;
}

std::string run(const Function& function, std::vector<std::string>& values, uint3 grid_size,
                uint3 block_size) {
  std::vector<void*> arguments;
  for (std::string& value : values) arguments.push_back(value.data());
  std::string fault = run_grid(*function.kernel, arguments.data(), grid_size, block_size,
                               function.module->shared_variables);
  if (std::string stray = find_stray_write(); !stray.empty()) fault = stray;
  return fault.empty() ? fault : function.name + ": " + fault;
}

}  // namespace

EXPORT Status cuModuleLoad(Module** module, const char* path) {
  std::lock_guard lock(device_mutex);
  *module = &modules[path];
  (*module)->library = dlopen(path, RTLD_NOW);
  return (*module)->library ? kSuccess : refuse(kInvalidImage, dlerror());
}

EXPORT Status cuModuleUnload(Module*) { return kSuccess; }

EXPORT void emulator_set_shared_variables(const char* path, const Span* spans, size_t count) {
  std::lock_guard lock(device_mutex);
  modules[path].shared_variables.assign(spans, spans + count);
}

EXPORT Status cuModuleGetFunction(Function** function, Module* module, const char* name) {
  std::lock_guard lock(device_mutex);
  void* kernel = dlsym(module->library, (std::string("entry_") + name).c_str());
  if (!kernel) return refuse(kNotFound, std::string("the module has no kernel ") + name);
  *function = &(module->functions[name] = {name, static_cast<Kernel*>(kernel), module});
  return kSuccess;
}

EXPORT Status cuLaunchKernel(Function* function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                             unsigned block_x, unsigned block_y, unsigned block_z,
                             unsigned /*dynamic_shared_bytes*/, Stream stream, void** arguments) {
  std::lock_guard lock(device_mutex);
  const std::string& name = function->name;
  uint3 grid_size{grid_x, grid_y, grid_z}, block_size{block_x, block_y, block_z};
  if (!within(grid_size, {INT32_MAX, 65535, 65535}) || !within(block_size, {1024, 1024, 64}) ||
      block_x * block_y * block_z > 1024) {
    return refuse(kInvalidValue, name + ": no GPU takes a grid or block of this size");
  }
  if (device_of(stream) != current_device) {
    return refuse(kInvalidHandle, name + ": the stream belongs to another device");
  }
  trace({"launch", name.c_str(), stream});
  const std::string fault =
      enqueue(stream, [=, values = copy_arguments(*function->kernel, arguments)]() mutable {
        return run(*function, values, grid_size, block_size);
      });
  return fault.empty() ? kSuccess : refuse(kLaunchFailed, fault);
}

EXPORT Status cuFuncGetAttribute(int* value, int attribute) {
  constexpr int kMaxThreadsPerBlock = 0;
  if (attribute != kMaxThreadsPerBlock) return refuse(kNotSupported, "only a GPU can tell");
  *value = 1024;
  return kSuccess;
}

EXPORT Status cuGetErrorName(Status, const char** name) {
  *name = "emulator";
  return kSuccess;
}

EXPORT Status cuGetErrorString(Status, const char** text) {
  *text = error_text.c_str();
  return kSuccess;
}

}  // namespace emulator
