// What the entry points that XLA calls share.
#pragma once

#include <new>

#include "xla/ffi/api/ffi.h"

namespace qmaxcal {

namespace ffi = xla::ffi;
using Args = ffi::RemainingArgs;
using Floats = ffi::Buffer<ffi::F32>;
using FloatsOut = ffi::ResultBuffer<ffi::F32>;

// Returns the elements of the operand with this index.
template <class T>
const T* data(const Args& args, int index) {
  return static_cast<const T*>(args.get<ffi::AnyBuffer>(index)->untyped_data());
}

// Returns the length of one of that operand's axes.
inline int64_t extent(const Args& args, int index, int axis) {
  return args.get<ffi::AnyBuffer>(index)->dimensions()[axis];
}

// Calls f, and turns a failed allocation into an error for XLA, which exceptions must not reach.
template <class F>
ffi::Error guarded(F f) {
  try {
    f();
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "the native kernel ran out of memory"};
  }
}

}  // namespace qmaxcal
