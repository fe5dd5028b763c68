// The matrix-free propagator: a Taylor polynomial of the sparse generator, applied to the states.
// Euler is its first order. N is the system's size, or kAnySize. tile.h describes the interface.
#pragma once

#include <algorithm>

#include "system.h"

namespace qmaxcal {

template <int Lanes, int N>
class Polynomial {
 public:
  static constexpr int kSize = N;
  static constexpr bool kPrepares = false;
  using P = Pack<Lanes>;

  // The tape holds x, and for ExpSplit each partial result of the longest polynomial.
  static int64_t tape_states(const System& system) {
    if (system.euler) return 1;
    int64_t most = 0;
    for (int64_t t = 0; t < system.steps; ++t) most = std::max(most, Cut(system, t).products());
    return 1 + most;
  }
  static int64_t gradients(const System& system) { return system.terms; }

  static void finish(const System& system, int64_t block, const Vec* gradient, float* out) {
    const int64_t end = std::min(system.steps, (block + 1) * kWidth);
    for (int64_t t = block * kWidth; t < end; ++t) {
      for (int a = 0; a < system.terms; ++a) out[t * system.terms + a] = gradient[a][t % kWidth];
    }
  }

  // The working memory holds a gradient for each term, and then for ExpSplit a spare state.
  Polynomial(const System& system, const float* /*propagators*/)
      : system_(system), memory_((system.terms + (system.euler ? 0 : n())) * sizeof(P)) {}

  INLINE int64_t result_offset(int64_t t) const { return Cut(system_, t).products() * n(); }

  // ExpSplit leaves each partial result of Horner's rule on the tape after x, and the last is y.
  INLINE void apply(int64_t t, P* x, P* y) const {
    const float* u = system_.amplitudes + t * system_.terms;
    const Table table = system_.generator;
    if (system_.euler) {
      for (int i = 0; i < n(); ++i) y[i] = table.gather(i, u, x, x[i]);
      return;
    }
    const Cut cut(system_, t);
    P* partial = x;
    for (int part = 0; part < cut.parts; ++part) {
      const P* start = partial;
      for (int p = cut.order; p > 0; --p) {
        const float factor = cut.share / p;
        P* next = partial + n();
        for (int i = 0; i < n(); ++i) {
          next[i] = start[i] + factor * table.gather(i, u, partial, P(0));
        }
        partial = next;
      }
    }
  }

  INLINE void pull_back(int64_t t, const P* x, P* gy, P* gx, Vec* gradient) const {
    const float* u = system_.amplitudes + t * system_.terms;
    const Table table = system_.generator_transposed;
    P* g_u = memory_.as<P>();
    if (system_.euler) {
      for (int i = 0; i < n(); ++i) gx[i] = table.pull_back<kDrift>(i, u, gy, x[i], g_u, gy[i]);
    } else {
      pull_back_horner(Cut(system_, t), table, u, x, gy, gx, g_u);
    }
    for (int a = 0; a < system_.terms; ++a) {
      gradient[a] = g_u[a].folded();
      g_u[a] = P(0);
    }
  }

 private:
  static constexpr float kMaxAngle = 64;  // as MAX_ANGLE in exponential.py
  static constexpr bool kDrift = true;    // operator 0 is the drift, whose weight needs no gradient

  // How a step is cut into equal parts, each with an angle of at most 1.
  struct Cut {
    int parts = 1;
    int order = 1;      // of each part's polynomial
    float share = NAN;  // of each part; past kMaxAngle it stays NaN, and so does the result

    Cut(const System& system, int64_t t) {
      const float angle = system.angle(t);
      if (!(angle <= kMaxAngle)) return;
      parts = std::max(1, int(std::ceil(angle)));
      share = 1.f / parts;
      order = taylor_order(angle * share);
    }
    int64_t products() const { return parts * order; }
  };

  // Walks back over the partial results that `apply` left after x. Sets gx, and adds to g_u.
  // The table is that of the transposed generator.
  INLINE void pull_back_horner(const Cut cut, const Table table, const float* u, const P* x, P* gy,
                               P* gx, P* g_u) const {
    const P* partial = x + cut.products() * n();
    P* g = gy;
    P* g_next = g_u + system_.terms;
    for (int part = 0; part < cut.parts; ++part) {
      // Both must start as the gradient at this part's result.
      if (part == 0) {
        std::copy_n(g, n(), gx);
      } else {
        std::copy_n(gx, n(), g);
      }
      for (int p = 1; p <= cut.order; ++p) {
        const float factor = cut.share / p;
        partial -= n();
        for (int i = 0; i < n(); ++i) {
          g_next[i] = factor * table.pull_back<kDrift>(i, u, g, factor * partial[i], g_u, P(0));
          gx[i] += g_next[i];
        }
        std::swap(g, g_next);
      }
    }
  }

  INLINE int n() const { return N == kAnySize ? system_.size : N; }

  const System& system_;
  Scratch memory_;
};

}  // namespace qmaxcal
