// PPO's entry points for XLA.
#include "adam.h"
#include "dopri.h"
#include "pool.h"
#include "xla.h"

namespace qmaxcal {
namespace {

// Solves every episode. Writes states[episodes][size], and the steps that each tried.
ffi::Error splines(Args args, FloatsOut states, ffi::ResultBuffer<ffi::S32> steps,
                   int64_t max_steps, float tolerance) {
  enum { kCubics, kStart, kTerms };                               // the operands
  enum { kEpisodeAxis, kSegmentAxis, kPowerAxis, kControlAxis };  // of the cubics
  SplineBatch batch;
  batch.size = extent(args, kStart, 0);
  batch.controls = extent(args, kCubics, kControlAxis);
  batch.segments = extent(args, kCubics, kSegmentAxis);
  batch.max_steps = max_steps;
  batch.count = extent(args, kCubics, kEpisodeAxis);
  batch.tolerance = tolerance;
  batch.coefficients = data<float>(args, kCubics);
  batch.initial = data<float>(args, kStart);
  batch.generator = Table(data<int32_t>(args, kTerms));
  return guarded([&] {
    Pool::instance().run(ceil_div(batch.count, SplineBatch::kLanes), [&](int64_t tile) {
      SplineTile(batch, tile).integrate(states->typed_data(), steps->typed_data());
    });
  });
}

// Takes one Adam step in place: the first three operands are the same buffers as the results.
ffi::Error adam(Args args, FloatsOut weights, FloatsOut first, FloatsOut second) {
  enum { kWeights, kFirst, kSecond, kLeft, kRight, kStep };  // the operands
  [[maybe_unused]] FlushDenormals flush;
  const int64_t rows = extent(args, kLeft, 0);
  const int64_t columns = extent(args, kRight, 0);
  adam_outer(*data<AdamStep>(args, kStep), rows, columns, data<float>(args, kLeft),
             data<float>(args, kRight), weights->typed_data(), first->typed_data(),
             second->typed_data());
  return ffi::Error::Success();
}

}  // namespace
}  // namespace qmaxcal

using namespace qmaxcal;

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_splines, splines,
                              ffi::Ffi::Bind()
                                  .RemainingArgs()
                                  .Ret<Floats>()                 // states
                                  .Ret<ffi::Buffer<ffi::S32>>()  // steps
                                  .Attr<int64_t>("max_steps")
                                  .Attr<float>("tolerance"));

XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_adam, adam,
                              ffi::Ffi::Bind()
                                  .RemainingArgs()
                                  .Ret<Floats>()    // weights
                                  .Ret<Floats>()    // first
                                  .Ret<Floats>());  // second

#pragma GCC visibility pop
