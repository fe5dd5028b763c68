// The matrix-free propagator: a Taylor polynomial of the sparse generator, applied to the states.
// Euler is its first order. The size is N, or the system's if N is 0.
#pragma once

#include <algorithm>

#include "system.h"

namespace qmaxcal {

template <int Lanes, int N>
class Polynomial {
 public:
  static constexpr int kLanes = Lanes, kSize = N;
  using P = Pack<Lanes>;

  static int64_t tape_states(const System& system) {
    int64_t most = 0;
    for (int64_t t = 0; t < system.steps && !system.euler; ++t) {
      most = std::max(most, Shape(system, t).products());
    }
    return most + 1;
  }
  static int64_t gradients(const System& system) { return system.terms; }

  static constexpr void (*prepare)(const System&, int64_t, float*) = nullptr;
  static void finish(const System& system, int64_t block, const Vec* gradient, float* out) {
    for (int64_t t = block * kWidth; t < std::min(system.steps, (block + 1) * kWidth); ++t) {
      for (int a = 0; a < system.terms; ++a) out[t * system.terms + a] = gradient[a][t % kWidth];
    }
  }

  Polynomial(const System& system, const float*)
      : system_(system), memory_((system.terms + (system.euler ? 0 : n())) * sizeof(P)) {}

  INLINE int64_t result_offset(int64_t t) const { return Shape(system_, t).products() * n(); }

  // Horner's rule. Each partial result is left on the tape, after x, for the adjoint.
  INLINE void apply(int64_t t, P* x, P* y) const {
    const float* u = system_.amplitudes + t * system_.terms;
    const Table table = system_.generator;
    if (system_.euler) {
      for (int i = 0; i < n(); ++i) y[i] = table.gather(i, u, x, x[i]);
      return;
    }
    const Shape shape(system_, t);
    for (int part = 0; part < shape.parts; ++part) {
      const P* start = x;
      for (int p = shape.order; p > 0; --p, x += n()) {
        const float factor = shape.factor / p;
        for (int i = 0; i < n(); ++i) x[n() + i] = start[i] + factor * table.gather(i, u, x, P(0));
      }
    }
  }

  // Overwrites gy.
  INLINE void pull_back(int64_t t, const P* x, P* gy, P* gx, Vec* gradient) const {
    const float* u = system_.amplitudes + t * system_.terms;
    const Table table = system_.generator_transposed;
    P* sums = memory_.as<P>();
    if (system_.euler) {
      for (int i = 0; i < n(); ++i) gx[i] = table.template pull_back<true>(i, u, gy, x[i], sums, gy[i]);
    } else {
      const Shape shape(system_, t);
      P* spare = sums + system_.terms;
      x += shape.products() * n();
      for (int part = 0; part < shape.parts; ++part) {
        part ? std::copy_n(gx, n(), gy) : std::copy_n(gy, n(), gx);
        for (int p = 1; p <= shape.order; ++p, std::swap(gy, spare)) {
          const float factor = shape.factor / p;
          x -= n();
          for (int i = 0; i < n(); ++i) {
            spare[i] = factor * table.template pull_back<true>(i, u, gy, factor * x[i], sums, P(0));
            gx[i] += spare[i];
          }
        }
      }
    }
    for (int a = 0; a < system_.terms; ++a) {
      gradient[a] = sums[a].folded();
      sums[a] = P(0);
    }
  }

 private:
  static constexpr float kMaxAngle = 64;  // as MAX_ANGLE in exponential.py

  // A step is cut into equal parts of norm at most 1. Past kMaxAngle the result is NaN.
  struct Shape {
    int parts = 1, order = 1;
    float factor = NAN;

    Shape(const System& system, int64_t t) {
      const float angle = system.angle(t);
      if (!(angle <= kMaxAngle)) return;
      parts = std::max(1, int(std::ceil(angle)));
      factor = 1.f / parts;
      order = taylor_order(angle * factor);
    }
    int64_t products() const { return parts * order; }
  };

  INLINE int n() const { return N ? N : system_.size; }

  const System& system_;
  Scratch memory_;
};

}  // namespace qmaxcal
