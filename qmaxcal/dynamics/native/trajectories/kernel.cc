// The trajectories' entry points for XLA.
#include "dense.h"
#include "polynomial.h"
#include "pool.h"
#include "tile.h"
#include "xla.h"

namespace qmaxcal {
namespace {

// The attributes of a call, from Grid in grid.py.
struct Options {
  int64_t channels;
  int64_t stride;
  bool euler;
  bool dense;
  bool counting;
  float dt;
};

// The operands of a call: two of its own, and then the fields of Tables in tables.py.
enum Operand {
  kAmplitudes,
  kSeed,
  kInitial,
  kNorms,
  kShifts,
  kGenerator,
  kGeneratorTransposed,
  kForms,
  kJumps,
  kJumpsTransposed,
  kSymmetrised,
};

// The axes of a tiled buffer.
enum Axis { kTileAxis, kRowAxis, kLaneAxis };

System read_system(const Args& args, const Options& options, int64_t tiles) {
  const auto table = [&](Operand operand) { return Table(data<int32_t>(args, operand)); };
  System s;
  s.size = extent(args, kInitial, 0);
  s.terms = extent(args, kAmplitudes, 1);
  s.channels = options.channels;
  s.observables = extent(args, kShifts, 0);
  s.steps = extent(args, kAmplitudes, 0);
  s.tiles = tiles;
  s.stride = options.stride;
  s.euler = options.euler;
  s.counting = options.counting;
  s.dt = options.dt;
  s.seed = *data<Seed>(args, kSeed);
  s.amplitudes = data<float>(args, kAmplitudes);
  s.initial = data<float>(args, kInitial);
  s.norms = data<float>(args, kNorms);
  s.shifts = data<float>(args, kShifts);
  s.generator = table(kGenerator);
  s.generator_transposed = table(kGeneratorTransposed);
  s.forms = table(kForms);
  s.jumps = table(kJumps);
  s.jumps_transposed = table(kJumpsTransposed);
  s.symmetrised = table(kSymmetrised);
  return s;
}

// Returns the rows of a tiled buffer that belong to one tile.
template <class P>
P* rows_of(const Floats& buffer, int64_t tile) {
  return reinterpret_cast<P*>(buffer.typed_data()) + tile * buffer.dimensions()[kRowAxis];
}

// Both passes over all tiles, for one propagator and one detector.
template <class Propagator, class Detector>
struct Solver {
  using P = typename Propagator::P;

  static void forward(const System& s, const Floats& out, const Floats& kept, float* propagators) {
    if constexpr (Propagator::kPrepares) {
      Pool::instance().run(ceil_div(s.steps, kWidth), [&](int64_t block) {
        Propagator::prepare(s, block, propagators);
      });
    }
    const int64_t states = Propagator::tape_states(s);
    const bool keeps = kept.element_count() > 0;
    Pool::instance().run(s.tiles, [&](int64_t index) {
      Tile<Propagator, Detector> tile(s, propagators, index, states);
      tile.forward(keeps ? rows_of<P>(kept, index) : nullptr, rows_of<P>(out, index));
    });
  }

  // `gradients` is working memory, [tiles][blocks][entries].
  static void backward(const System& s, const Floats& g_out, const Floats& kept,
                       const float* propagators, Vec* gradients, float* g_amplitudes) {
    const int64_t states = Propagator::tape_states(s);
    const int64_t entries = Propagator::gradients(s);
    const int64_t blocks = ceil_div(s.steps, kWidth);
    const int64_t per_tile = blocks * entries;
    Pool::instance().run(s.tiles, [&](int64_t index) {
      Tile<Propagator, Detector> tile(s, propagators, index, states);
      Vec* own = gradients + index * per_tile;
      tile.backward(rows_of<P>(kept, index), rows_of<P>(g_out, index), own);
    });
    // Tiles have a fixed size and are added in order, so threads do not change the rounding.
    Pool::instance().run(blocks, [&](int64_t block) {
      Vec* sum = gradients + block * entries;
      for (int64_t index = 1; index < s.tiles; ++index) {
        for (int64_t e = 0; e < entries; ++e) sum[e] += sum[index * per_tile + e];
      }
      Propagator::finish(s, block, sum, g_amplitudes);
    });
  }
};

// Calls f with the Solver of wide tiles for this size and detector.
template <int N, class Detector, class F>
void with_wide_solver(bool dense, F f) {
  if (dense) {
    f(Solver<Dense<N>, Detector>());
  } else {
    f(Solver<Polynomial<kWideTile, N>, Detector>());
  }
}

// Calls f with the Solver for this detector that takes a system of any size.
template <class Detector, class F>
void with_general_solver(bool dense, int64_t lanes, F f) {
  if (lanes == kNarrowTile) {
    f(Solver<Polynomial<kNarrowTile, kAnySize>, Detector>());
  } else {
    with_wide_solver<kAnySize, Detector>(dense, f);
  }
}

// Diffusive systems of these sizes get unrolled loops. They take most of the time to compile, so
// the fallback for x86 without AVX2 goes without them.
constexpr int kSmallestUnrolled = 2;
#if defined(__x86_64__) && !defined(__AVX2__)
constexpr int kLargestUnrolled = 0;
#else
constexpr int kLargestUnrolled = 8;
#endif

// Calls f with the Solver that suits the system, trying each unrolled size from N down.
template <int N = kLargestUnrolled, class F>
void with_solver(const System& s, bool dense, int64_t lanes, F f) {
  if constexpr (N >= kSmallestUnrolled) {
    if (s.size == N && lanes == kWideTile && !s.counting) {
      with_wide_solver<N, Diffusive>(dense, f);
    } else {
      with_solver<N - 1>(s, dense, lanes, f);
    }
  } else if (s.counting) {
    with_general_solver<Counting>(dense, lanes, f);
  } else {
    with_general_solver<Diffusive>(dense, lanes, f);
  }
}

// The results are the fields of Forward in backend.py.
ffi::Error forward(Args args, FloatsOut out, FloatsOut kept, FloatsOut propagators,
                   Options options) {
  const System s = read_system(args, options, out->dimensions()[kTileAxis]);
  return guarded([&] {
    with_solver(s, options.dense, out->dimensions()[kLaneAxis], [&](auto solver) {
      solver.forward(s, *out, *kept, propagators->typed_data());
    });
  });
}

// Takes the gradient at the forward pass's first result, and its other two results.
ffi::Error backward(Floats g_out, Floats kept, Floats propagators, Args args,
                    FloatsOut g_amplitudes, FloatsOut scratch, Options options) {
  const System s = read_system(args, options, g_out.dimensions()[kTileAxis]);
  Vec* gradients = reinterpret_cast<Vec*>(scratch->typed_data());
  return guarded([&] {
    with_solver(s, options.dense, g_out.dimensions()[kLaneAxis], [&](auto solver) {
      solver.backward(s, g_out, kept, propagators.typed_data(), gradients,
                      g_amplitudes->typed_data());
    });
  });
}

// Writes the dW that the solver draws from the one operand, a seed, to
// out[tiles][steps, padded to kNoiseSteps][channels][kWideTile].
ffi::Error noise(Args args, FloatsOut out, float dt) {
  const Seed& seed = *data<Seed>(args, 0);
  const int64_t tiles = out->dimensions()[0];
  const int64_t steps = out->dimensions()[1];
  const int64_t channels = out->dimensions()[2];
  auto* rows = reinterpret_cast<Pack<kWideTile>*>(out->typed_data());
  for (int64_t tile = 0; tile < tiles; ++tile) {
    for (int64_t t = 0; t < steps; t += kNoiseSteps) {
      Pack<kWideTile>* first = rows + (tile * steps + t) * channels;
      draw_noise<Distribution::kWiener>(seed, tile, t, channels, dt, first);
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

XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_forward, forward,
                              ffi::Ffi::Bind()
                                  .RemainingArgs()
                                  .Ret<Floats>()  // out
                                  .Ret<Floats>()  // kept
                                  .Ret<Floats>()  // propagators
                                  .Attrs<Options>());

XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_backward, backward,
                              ffi::Ffi::Bind()
                                  .Arg<Floats>()  // g_out
                                  .Arg<Floats>()  // kept
                                  .Arg<Floats>()  // propagators
                                  .RemainingArgs()
                                  .Ret<Floats>()  // g_amplitudes
                                  .Ret<Floats>()  // scratch
                                  .Attrs<Options>());

XLA_FFI_DEFINE_HANDLER_SYMBOL(qmaxcal_noise, noise,
                              ffi::Ffi::Bind().RemainingArgs().Ret<Floats>().Attr<float>("dt"));

#pragma GCC visibility pop
