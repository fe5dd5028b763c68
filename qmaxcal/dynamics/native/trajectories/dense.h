// ExpSplit on small systems: one propagator per time step, shared by all trajectories.
// N is the system's size, or kAnySize.
#pragma once

#include <algorithm>

#include "system.h"

namespace qmaxcal {

// exp(A) and its derivative for a block of kWidth time steps, one step in each lane.
template <int N>
class Exponential {
 public:
  Exponential(const System& system, int64_t block)
      : system_(system),
        n_(system.size),
        first_step_(block * kWidth),
        steps_(std::min<int64_t>(kWidth, system.steps - first_step_)),
        memory_((kMatrices * n_ * n_ + system.terms) * sizeof(Vec)) {
    float angle = 0;
    for (int i = 0; i < steps_; ++i) angle = std::max(angle, system.angle(first_step_ + i));
    while (angle > 1 && squarings_ < kMaxSquarings) {
      angle /= 2;
      scale_ /= 2;
      ++squarings_;
    }
    order_ = taylor_order(angle);
    for (int i = 0; i < steps_; ++i) {
      for (int a = 0; a < system.terms; ++a) {
        weights()[a][i] = scale_ * system.amplitudes[(first_step_ + i) * system.terms + a];
      }
    }
  }

  // Writes the propagators to out[n][n].
  void forward(Vec* out) {
    assemble(system_.generator);
    const Dual exponential = evaluate</*Derive=*/false>(nullptr);
    std::memcpy(out, exponential.value, n() * n() * sizeof(Vec));
  }

  // Takes the gradient[n][n] at the propagators, and fills this block of g_amplitudes[t][term].
  // The adjoint of exp at A is its derivative at Aᵀ, in the direction of the gradient.
  void backward(const Vec* gradient, float* g_amplitudes) {
    assemble(system_.generator_transposed);
    const Vec* g_generator = evaluate</*Derive=*/true>(gradient).derivative;
    Vec* g_weights = weights();  // which are no longer needed
    for (int a = 0; a < system_.terms; ++a) g_weights[a] = Vec{};
    each_entry(system_.generator, [&](int at, int a, float value) {
      g_weights[a] += value * g_generator[at];
    });
    for (int i = 0; i < steps_; ++i) {
      for (int a = 0; a < system_.terms; ++a) {
        g_amplitudes[(first_step_ + i) * system_.terms + a] = scale_ * g_weights[a][i];
      }
    }
  }

 private:
  static constexpr int kMaxSquarings = 64;  // ends the scaling of an infinite angle

  // A matrix and its derivative, each [n][n].
  struct Dual {
    Vec* value;
    Vec* derivative;
  };

  // The working memory holds these matrices, and then the scaled weights[terms].
  enum Matrix { kGenerator, kValue, kDerivative, kNextValue, kNextDerivative, kMatrices };

  INLINE int n() const { return N == kAnySize ? n_ : N; }
  Vec* matrix(Matrix which) const { return memory_.vectors() + which * n() * n(); }
  Vec* weights() const { return memory_.vectors() + kMatrices * n() * n(); }

  // Calls f(place in a matrix, operator, value) for every entry of a table grouped by row.
  template <class F>
  void each_entry(const Table& table, F f) const {
    for (int i = 0; i < n(); ++i) {
      for (const Table::Entry* e = table.begin(i); e != table.end(i); ++e) {
        f(i * n() + e->column, e->other, e->value);
      }
    }
  }

  // Adds the table's operators, each times its weight, to the generator.
  void assemble(const Table& table) {
    each_entry(table, [&](int at, int a, float value) {
      matrix(kGenerator)[at] += value * weights()[a];
    });
  }

  // Sets out = diagonal · 1 + factor · a b, with the product rule for the derivative.
  template <bool Derive>
  void product(Dual a, Dual b, float factor, float diagonal, Dual out) const {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) {
        Vec value{};
        Vec from_a{};
        Vec from_b{};
        for (int k = 0; k < n(); ++k) {
          value += a.value[i * n() + k] * b.value[k * n() + j];
          if constexpr (Derive) {
            from_a += a.derivative[i * n() + k] * b.value[k * n() + j];
            from_b += a.value[i * n() + k] * b.derivative[k * n() + j];
          }
        }
        out.value[i * n() + j] = factor * value + (i == j ? diagonal : 0.f);
        if constexpr (Derive) out.derivative[i * n() + j] = factor * (from_a + from_b);
      }
    }
  }

  // Returns the exponential, by Horner's rule and squaring; with Derive, also its derivative.
  template <bool Derive>
  Dual evaluate(const Vec* direction) {
    const Dual a{matrix(kGenerator), const_cast<Vec*>(direction)};
    Dual now{matrix(kValue), matrix(kDerivative)};
    Dual next{matrix(kNextValue), matrix(kNextDerivative)};
    const float innermost = 1.f / order_;
    for (int at = 0; at < n() * n(); ++at) {
      now.value[at] = innermost * a.value[at];
      if constexpr (Derive) now.derivative[at] = innermost * direction[at];
    }
    for (int i = 0; i < n(); ++i) now.value[i * n() + i] += 1.f;
    for (int p = order_ - 1; p > 0; --p) {
      product<Derive>(a, now, /*factor=*/1.f / p, /*diagonal=*/1.f, next);
      std::swap(now, next);
    }
    for (int squaring = 0; squaring < squarings_; ++squaring) {
      product<Derive>(now, now, /*factor=*/1.f, /*diagonal=*/0.f, next);
      std::swap(now, next);
    }
    return now;
  }

  const System& system_;
  const int n_;
  const int64_t first_step_;
  const int steps_;  // in this block: kWidth, or fewer in the last
  Scratch memory_;
  int squarings_ = 0;
  int order_;
  float scale_ = 1;  // 2^−squarings
};

// The propagator that multiplies by each step's matrix. tile.h describes its interface.
template <int N>
class Dense {
 public:
  static constexpr int kSize = N;
  static constexpr bool kPrepares = true;
  using P = Pack<kWideTile>;

  static int64_t tape_states(const System&) { return 2; }  // x and y
  static int64_t gradients(const System& system) { return system.size * system.size; }

  static void prepare(const System& system, int64_t block, float* propagators) {
    Vec* out = reinterpret_cast<Vec*>(propagators) + block * system.size * system.size;
    Exponential<N>(system, block).forward(out);
  }
  static void finish(const System& system, int64_t block, const Vec* gradient, float* out) {
    Exponential<N>(system, block).backward(gradient, out);
  }

  Dense(const System& system, const float* propagators)
      : n_(system.size), propagators_(propagators) {}

  INLINE int64_t result_offset(int64_t /*t*/) const { return n(); }

  INLINE void apply(int64_t t, const P* __restrict x, P* __restrict y) const {
    multiply(matrix(t), /*row_stride=*/n() * kWidth, /*column_stride=*/kWidth, x, y);
  }

  INLINE void pull_back(int64_t t, const P* __restrict x, P* __restrict gy, P* __restrict gx,
                        Vec* __restrict gradient) const {
    // With the strides exchanged, this is the transpose.
    multiply(matrix(t), /*row_stride=*/kWidth, /*column_stride=*/n() * kWidth, gy, gx);
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) gradient[i * n() + j] = (gy[i] * x[j]).folded();
    }
  }

 private:
  INLINE int n() const { return N == kAnySize ? n_ : N; }

  // Returns the first entry of step t's matrix. The next is kWidth floats further on.
  INLINE const float* matrix(int64_t t) const {
    const int64_t block = t / kWidth;
    const int64_t lane = t % kWidth;
    return propagators_ + block * kWidth * n() * n() + lane;
  }

  // Sets y = u x.
  INLINE void multiply(const float* u, int row_stride, int column_stride, const P* __restrict x,
                       P* __restrict y) const {
    for (int i = 0; i < n(); ++i) {
      P sum = u[i * row_stride] * x[0];
      for (int j = 1; j < n(); ++j) sum += u[i * row_stride + j * column_stride] * x[j];
      y[i] = sum;
    }
  }

  const int n_;
  const float* propagators_;  // [block][n][n][kWidth]
};

}  // namespace qmaxcal
