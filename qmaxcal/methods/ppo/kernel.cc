// PPO's entry points for XLA.
#include "adam.h"
#include "dopri.h"
#include "pool.h"
#include "xla.h"

namespace qmaxcal {
namespace {

ffi::Error splines(Args args, FloatsOut states, ffi::ResultBuffer<ffi::S32> steps,
                   int64_t max_steps, float tolerance) {
  const SplineBatch batch{int(extent(args, 1, 0)), int(extent(args, 0, 3)), int(extent(args, 0, 1)),
                          int(max_steps), extent(args, 0, 0), tolerance, data<float>(args, 0),
                          data<float>(args, 1), Table(data<int32_t>(args, 2))};
  return guarded([&] {
    Pool::instance().run(ceil_div(batch.count, SplineBatch::kLanes), [&](int64_t tile) {
      integrate_tile(batch, tile, states->typed_data(), steps->typed_data());
    });
  });
}

// The first three operands are aliased to the results.
ffi::Error adam(Args args, FloatsOut weights, FloatsOut first, FloatsOut second) {
  [[maybe_unused]] FlushDenormals flush;
  adam_outer(*data<AdamStep>(args, 5), extent(args, 3, 0), extent(args, 4, 0), data<float>(args, 3),
             data<float>(args, 4), weights->typed_data(), first->typed_data(), second->typed_data());
  return ffi::Error::Success();
}

}  // namespace
}  // namespace qmaxcal

using namespace qmaxcal;

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_splines, splines,
                              ffi::Ffi::Bind().RemainingArgs().Ret<Floats>()
                                  .Ret<ffi::Buffer<ffi::S32>>().Attr<int64_t>("max_steps")
                                  .Attr<float>("tolerance"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    qmaxcal_adam, adam, ffi::Ffi::Bind().RemainingArgs().Ret<Floats>().Ret<Floats>().Ret<Floats>());

#pragma GCC visibility pop
