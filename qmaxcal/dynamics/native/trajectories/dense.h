// ExpSplit on small systems: one propagator per time step, shared by all trajectories.
// The size is N, or the system's if N is 0.
#pragma once

#include <algorithm>

#include "system.h"

namespace qmaxcal {

// exp(A) and its derivative for a block of kWidth time steps, one step in each lane.
template <int N>
class Exponential {
 public:
  Exponential(const System& system, int64_t block)
      : system_(system), n_(system.size), first_(block * kWidth),
        count_(std::min<int64_t>(kWidth, system.steps - first_)),
        memory_((5 * n_ * n_ + system.terms) * sizeof(Vec)) {
    float angle = 0;
    for (int i = 0; i < count_; ++i) angle = std::max(angle, system.angle(first_ + i));
    for (; angle > 1 && squarings_ < 64; ++squarings_) angle /= 2, scale_ /= 2;
    order_ = taylor_order(angle);
    for (int i = 0; i < count_; ++i) {
      for (int a = 0; a < system.terms; ++a) {
        terms()[a][i] = scale_ * system.amplitudes[(first_ + i) * system.terms + a];
      }
    }
  }

  void forward(Vec* out) {
    assemble(system_.generator);
    std::memcpy(out, evaluate<false>(nullptr).value, n() * n() * sizeof(Vec));
  }

  // The adjoint of exp at A is its derivative at Aᵀ, in the direction of the gradient.
  void backward(const Vec* gradient, float* amplitude_gradient) {
    assemble(system_.generator_transposed);
    const Vec* derivative = evaluate<true>(gradient).derivative;
    for (int a = 0; a < system_.terms; ++a) terms()[a] = Vec{};
    each_entry(system_.generator, [&](int at, int a, float value) {
      terms()[a] += value * derivative[at];
    });
    for (int i = 0; i < count_; ++i) {
      for (int a = 0; a < system_.terms; ++a) {
        amplitude_gradient[(first_ + i) * system_.terms + a] = scale_ * terms()[a][i];
      }
    }
  }

 private:
  struct Dual {
    Vec *value, *derivative;
  };

  INLINE int n() const { return N ? N : n_; }
  Vec* matrix(int index) const { return memory_.vectors() + index * n() * n(); }
  Vec* terms() const { return matrix(5); }

  template <class F>
  void each_entry(const Table& table, F f) const {
    for (int i = 0; i < n(); ++i) {
      for (auto* e = table.begin(i); e != table.begin(i + 1); ++e) {
        f(i * n() + e->column, e->other, e->value);
      }
    }
  }

  void assemble(const Table& table) {
    each_entry(table, [&](int at, int a, float value) { matrix(0)[at] += value * terms()[a]; });
  }

  // out = diagonal · 1 + factor · a b, with the product rule for the derivative.
  template <bool Derive>
  void product(Dual a, Dual b, float factor, float diagonal, Dual out) const {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) {
        Vec value{}, left{}, right{};
        for (int k = 0; k < n(); ++k) {
          value += a.value[i * n() + k] * b.value[k * n() + j];
          if constexpr (Derive) {
            left += a.derivative[i * n() + k] * b.value[k * n() + j];
            right += a.value[i * n() + k] * b.derivative[k * n() + j];
          }
        }
        out.value[i * n() + j] = factor * value + (i == j ? diagonal : 0.f);
        if constexpr (Derive) out.derivative[i * n() + j] = factor * (left + right);
      }
    }
  }

  template <bool Derive>
  Dual evaluate(const Vec* direction) {
    const Dual a{matrix(0), const_cast<Vec*>(direction)};
    Dual now{matrix(1), matrix(2)}, next{matrix(3), matrix(4)};
    const float last = 1.f / order_;
    for (int at = 0; at < n() * n(); ++at) {
      now.value[at] = last * a.value[at];
      if constexpr (Derive) now.derivative[at] = last * direction[at];
    }
    for (int i = 0; i < n(); ++i) now.value[i * n() + i] += 1.f;
    for (int p = order_ - 1; p > 0; --p, std::swap(now, next)) {
      product<Derive>(a, now, 1.f / p, 1.f, next);
    }
    for (int s = 0; s < squarings_; ++s, std::swap(now, next)) {
      product<Derive>(now, now, 1.f, 0.f, next);
    }
    return now;
  }

  const System& system_;
  const int n_;
  const int64_t first_;
  const int count_;
  Scratch memory_;
  int squarings_ = 0, order_;
  float scale_ = 1;
};

template <int N>
class Dense {
 public:
  static constexpr int kLanes = 32, kSize = N;
  using P = Pack<kLanes>;

  static int64_t tape_states(const System&) { return 2; }
  static int64_t gradients(const System& system) { return system.size * system.size; }

  static void prepare(const System& system, int64_t block, float* propagators) {
    Exponential<N>(system, block).forward(reinterpret_cast<Vec*>(propagators) +
                                          block * gradients(system));
  }
  static void finish(const System& system, int64_t block, const Vec* gradient, float* out) {
    Exponential<N>(system, block).backward(gradient, out);
  }

  Dense(const System& system, const float* propagators) : n_(system.size), all_(propagators) {}

  INLINE int64_t result_offset(int64_t) const { return n(); }

  INLINE void apply(int64_t t, const P* __restrict x, P* __restrict y) const {
    multiply(at(t), n() * kWidth, kWidth, x, y);
  }

  INLINE void pull_back(int64_t t, const P* __restrict x, P* __restrict gy, P* __restrict gx,
                        Vec* __restrict gradient) const {
    multiply(at(t), kWidth, n() * kWidth, gy, gx);
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) gradient[i * n() + j] = (gy[i] * x[j]).folded();
    }
  }

 private:
  INLINE int n() const { return N ? N : n_; }
  INLINE const float* at(int64_t t) const {
    return all_ + t / kWidth * kWidth * n() * n() + t % kWidth;
  }

  INLINE void multiply(const float* u, int row, int column, const P* __restrict x,
                       P* __restrict y) const {
    for (int i = 0; i < n(); ++i) {
      P sum = u[i * row] * x[0];
      for (int j = 1; j < n(); ++j) sum += u[i * row + j * column] * x[j];
      y[i] = sum;
    }
  }

  const int n_;
  const float* all_;  // [block][n][n][kWidth]
};

}  // namespace qmaxcal
