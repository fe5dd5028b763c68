// The trajectories' entry points for XLA.
#include "dense.h"
#include "polynomial.h"
#include "pool.h"
#include "tile.h"
#include "xla.h"

namespace qmaxcal {
namespace {

struct Options {
  int64_t channels, stride;
  bool euler, dense, counting;
  float dt;
};

// The operands are the amplitudes, the seed, and the fields of Tables in tables.py.
System read_system(const Args& args, const Options& options, int64_t tiles) {
  const auto table = [&](int index) { return Table(data<int32_t>(args, index)); };
  return {int(extent(args, 2, 0)), int(extent(args, 0, 1)), int(options.channels),
          int(extent(args, 4, 0)), extent(args, 0, 0), tiles, options.stride, options.euler,
          options.counting, options.dt, *data<Seed>(args, 1), data<float>(args, 0),
          data<float>(args, 2), data<float>(args, 3), data<float>(args, 4), table(5), table(6),
          table(7), table(8), table(9), table(10)};
}

// Calls f with a null pointer of the propagator's type, and the detector.
template <int N, class Detector, class F>
void choose(bool dense, int64_t lanes, F f) {
  if constexpr (N == 0) {
    if (lanes == 16) return f(static_cast<Polynomial<16, 0>*>(nullptr), Detector());
  }
  dense ? f(static_cast<Dense<N>*>(nullptr), Detector())
        : f(static_cast<Polynomial<32, N>*>(nullptr), Detector());
}

// Small diffusive systems get unrolled loops. These take most of the time to compile, so the
// fallback for x86 without AVX2 goes without them.
#if defined(__x86_64__) && !defined(__AVX2__)
constexpr int kUnrolled = 0;
#else
constexpr int kUnrolled = 8;
#endif

template <int N = kUnrolled, class F>
void dispatch(const System& system, bool dense, int64_t lanes, F f) {
  if constexpr (N < 2) {
    system.counting ? choose<0, Counting>(dense, lanes, f) : choose<0, Diffusive>(dense, lanes, f);
  } else if (system.size == N && lanes == 32 && !system.counting) {
    choose<N, Diffusive>(dense, lanes, f);
  } else {
    dispatch<N - 1>(system, dense, lanes, f);
  }
}

// The rows of a buffer of shape [tiles][rows][lanes] that belong to one tile.
template <class P>
P* rows_of(const Floats& buffer, int64_t tile) {
  return reinterpret_cast<P*>(buffer.typed_data()) + tile * buffer.dimensions()[1];
}

ffi::Error forward(Args args, FloatsOut out, FloatsOut kept, FloatsOut propagators,
                   Options options) {
  const System s = read_system(args, options, out->dimensions()[0]);
  return guarded([&] {
    dispatch(s, options.dense, out->dimensions()[2], [&](auto* type, auto detector) {
      using Propagator = std::remove_pointer_t<decltype(type)>;
      using P = typename Propagator::P;
      float* shared = propagators->typed_data();
      if (const auto prepare = Propagator::prepare; options.dense) {
        Pool::instance().run(ceil_div(s.steps, kWidth), [&](int64_t b) { prepare(s, b, shared); });
      }
      const int64_t states = Propagator::tape_states(s);
      Pool::instance().run(s.tiles, [&](int64_t tile) {
        Tile<Propagator, decltype(detector)>(s, shared, tile, states)
            .forward(kept->element_count() ? rows_of<P>(*kept, tile) : nullptr,
                     rows_of<P>(*out, tile));
      });
    });
  });
}

ffi::Error backward(Floats cotangent, Floats kept, Floats propagators, Args args, FloatsOut out,
                    FloatsOut partial, Options options) {
  const System s = read_system(args, options, cotangent.dimensions()[0]);
  return guarded([&] {
    dispatch(s, options.dense, cotangent.dimensions()[2], [&](auto* type, auto detector) {
      using Propagator = std::remove_pointer_t<decltype(type)>;
      using P = typename Propagator::P;
      const int64_t states = Propagator::tape_states(s), entries = Propagator::gradients(s);
      const int64_t blocks = ceil_div(s.steps, kWidth);
      Vec* gradients = reinterpret_cast<Vec*>(partial->typed_data());
      Pool::instance().run(s.tiles, [&](int64_t tile) {
        Tile<Propagator, decltype(detector)>(s, propagators.typed_data(), tile, states)
            .backward(rows_of<P>(kept, tile), rows_of<P>(cotangent, tile),
                      gradients + tile * blocks * entries);
      });
      // Tiles have a fixed size and are added in order, so threads do not change the rounding.
      Pool::instance().run(blocks, [&](int64_t block) {
        Vec* sum = gradients + block * entries;
        for (int64_t tile = 1; tile < s.tiles; ++tile) {
          for (int64_t e = 0; e < entries; ++e) sum[e] += sum[tile * blocks * entries + e];
        }
        Propagator::finish(s, block, sum, out->typed_data());
      });
    });
  });
}

// The increments that the solver draws, as out[tile][step, padded to 8][channel][32].
ffi::Error noise(Args args, FloatsOut out, float dt) {
  const auto shape = out->dimensions();
  auto* rows = reinterpret_cast<Pack<32>*>(out->typed_data());
  for (int64_t tile = 0; tile < shape[0]; ++tile) {
    for (int64_t t = 0; t < shape[1]; t += kNoiseSteps) {
      draw_noise(*data<Seed>(args, 0), tile, t, shape[2], dt, rows + (tile * shape[1] + t) * shape[2]);
    }
  }
  return ffi::Error::Success();
}

}  // namespace
}  // namespace qmaxcal

using namespace qmaxcal;

XLA_FFI_REGISTER_STRUCT_ATTR_DECODING(Options, ffi::StructMember<int64_t>("channels"),
                                      ffi::StructMember<int64_t>("stride"),
                                      ffi::StructMember<bool>("euler"),
                                      ffi::StructMember<bool>("dense"),
                                      ffi::StructMember<bool>("counting"),
                                      ffi::StructMember<float>("dt"));

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(
    qmaxcal_forward, forward,
    ffi::Ffi::Bind().RemainingArgs().Ret<Floats>().Ret<Floats>().Ret<Floats>().Attrs<Options>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_backward, backward,
                              ffi::Ffi::Bind().Arg<Floats>().Arg<Floats>().Arg<Floats>()
                                  .RemainingArgs().Ret<Floats>().Ret<Floats>().Attrs<Options>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_noise, noise,
                              ffi::Ffi::Bind().RemainingArgs().Ret<Floats>().Attr<float>("dt"));
#pragma GCC visibility pop
