// The boundary with JavaScript. Nothing that crosses it is trusted.
#include <node_api.h>

#ifdef _WIN32
#include <windows.h>
#else
#include <dlfcn.h>
#include <sys/mman.h>
#endif

#include <new>

#include "kernels/tile_operations.h"
#include "runtime/program.h"
#include "runtime/scratch.h"
#include "runtime/thread_pool.h"

namespace fsvi {
namespace {

// Builds for other instruction sets may share the process; the address tells their programs apart.
const napi_type_tag kProgramTag{0x66737669'70726f67, reinterpret_cast<uintptr_t>(&kProgramTag)};

void check(napi_status status) { require(status == napi_ok, "an argument has the wrong type"); }

struct TypedArray {
  TypedArray(napi_env env, napi_value value, napi_typedarray_type expected) {
    napi_typedarray_type type;
    void* start;
    check(napi_get_typedarray_info(env, value, &type, &length, &start, nullptr, nullptr));
    require(type == expected, "an array has the wrong element type");
    data = static_cast<char*>(start);
  }
  char* data;
  size_t length;
};

// Faulting in a large new array in small pages takes longer than many kernels take to fill it.
void preferHugePages([[maybe_unused]] char* data, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t huge = 2 << 20;
  const uintptr_t skip = -reinterpret_cast<uintptr_t>(data) & (huge - 1);
  if (bytes >= 2 * huge) madvise(data + skip, (bytes - skip) & ~(huge - 1), MADV_HUGEPAGE);
#endif
}

// compile(words: Float64Array): Program
napi_value compile(napi_env env, const napi_value* args) {
  const TypedArray code(env, args[0], napi_float64_array);
  Words words(reinterpret_cast<const double*>(code.data), code.length);
  auto program = std::make_unique<Program>(words);
  require(words.done(), "the program has words left over");
  napi_value handle;
  auto release = [](napi_env, void* data, void*) { delete static_cast<Program*>(data); };
  check(napi_create_object(env, &handle));
  check(napi_wrap(env, handle, program.get(), release, nullptr, nullptr));
  program.release();
  check(napi_type_tag_object(env, handle, &kProgramTag));
  return handle;
}

Program& unwrapProgram(napi_env env, napi_value handle) {
  bool hasTag = false;
  void* program;
  check(napi_check_object_type_tag(env, handle, &kProgramTag, &hasTag));
  require(hasTag, "not a compiled program");
  check(napi_unwrap(env, handle, &program));
  return *static_cast<Program*>(program);
}

// run(program, threads: number, arena: Float64Array, ...arguments: TypedArray[], timers?)
// Arrays come as separate arguments because reading a list could run a getter that frees one.
napi_value run(napi_env env, const napi_value* args, size_t count) {
  constexpr napi_typedarray_type types[] = {napi_float32_array, napi_float64_array,
                                            napi_int32_array};
  Program& program = unwrapProgram(env, args[0]);
  int32_t threads;
  check(napi_get_value_int32(env, args[1], &threads));
  require(threads >= 1 && threads <= kMaxThreads, "the thread count is out of range");
  const TypedArray arena(env, args[2], napi_float64_array);
  require(arena.length * 8 >= program.arenaBytes() + kCacheLine, "the arena is too small");
  const size_t needed = 3 + program.arguments().size();
  require(count == needed || count == needed + 1, "wrong number of arguments");
  double* milliseconds = nullptr;
  if (count > needed) {
    const TypedArray timers(env, args[needed], napi_float64_array);
    require(Index(timers.length) == program.timers(), "wrong number of timers");
    milliseconds = reinterpret_cast<double*>(timers.data);
  }

  static thread_local std::vector<char*> addresses;
  addresses.clear();
  for (const Buffer& buffer : program.arguments()) {
    const TypedArray array(env, args[3 + buffer.place], types[int(buffer.dtype)]);
    require(Index(array.length) == buffer.size, "an array has the wrong length");
    addresses.push_back(array.data);
    preferHugePages(array.data, buffer.size * bytesPerElement(buffer.dtype));
  }
  preferHugePages(arena.data, program.arenaBytes());
  const Caller caller(threads);
  program.run(addresses.data(), alignToCacheLine(arena.data), milliseconds);
  return nullptr;
}

void throwInJavaScript(napi_env env, const Failure& failure) {
  napi_value code, message, error, position, limit;
  napi_create_string_utf8(env, failure.code, NAPI_AUTO_LENGTH, &code);
  napi_create_string_utf8(env, failure.message, NAPI_AUTO_LENGTH, &message);
  if (napi_create_error(env, code, message, &error) != napi_ok) return;
  napi_create_int64(env, failure.position, &position);
  napi_create_int64(env, failure.limit, &limit);
  napi_set_named_property(env, error, "position", position);
  napi_set_named_property(env, error, "limit", limit);
  napi_throw(env, error);
}

template <bool Compiles>
napi_value entry(napi_env env, napi_callback_info info) {
  try {
    size_t count = 0;
    check(napi_get_cb_info(env, info, &count, nullptr, nullptr, nullptr));
    require(count >= (Compiles ? 1 : 3), "too few arguments");
    std::vector<napi_value> args(count);
    check(napi_get_cb_info(env, info, &count, args.data(), nullptr, nullptr));
    return Compiles ? compile(env, args.data()) : run(env, args.data(), count);
  } catch (const Failure& failure) {
    throwInJavaScript(env, failure);
  } catch (const std::exception&) {
    throwInJavaScript(env, {"OUT_OF_MEMORY", "the native device is out of memory"});
  }
  return nullptr;
}

// The instruction sets that this processor runs, narrowest first.
std::vector<const char*> detectIsas() {
  std::vector<const char*> names{"baseline"};
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return names;
  names.push_back("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    names.push_back("avx512");
  }
#endif
  return names;
}

void exportNames(napi_env env, napi_value exports, const char* key,
                 const std::vector<const char*>& names) {
  napi_value list, name;
  napi_create_array(env, &list);
  for (uint32_t i = 0; i < names.size(); ++i) {
    napi_create_string_utf8(env, names[i], NAPI_AUTO_LENGTH, &name);
    napi_set_element(env, list, i, name);
  }
  napi_set_named_property(env, exports, key, list);
}

void exportFunction(napi_env env, napi_value exports, const char* key, napi_callback callback) {
  napi_value function;
  napi_create_function(env, key, NAPI_AUTO_LENGTH, callback, nullptr, &function);
  napi_set_named_property(env, exports, key, function);
}

// Node unloads an addon when the last worker using it ends, but the pool's threads live on in it.
void keepLoaded() {
#ifdef _WIN32
  HMODULE self;
  GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCSTR>(&kProgramTag), &self);
#else
  Dl_info self;
  if (dladdr(&kProgramTag, &self)) dlopen(self.dli_fname, RTLD_LAZY | RTLD_NODELETE);
#endif
}

}  // namespace
}  // namespace fsvi

NAPI_MODULE_INIT() {
  using namespace fsvi;
  keepLoaded();
  std::vector<const char*> operations;
  for (const TileOperation& operation : tileOperations()) operations.push_back(operation.name);
  exportNames(env, exports, "operations", operations);
  exportNames(env, exports, "instructions", instructionNames());
  exportNames(env, exports, "isas", detectIsas());
  exportFunction(env, exports, "compile", entry<true>);
  exportFunction(env, exports, "run", entry<false>);
  return exports;
}
