// One state carried over a stretch of the grid, and a gradient back. exact/twin.py is its JAX twin.
//
// A step is classical Runge-Kutta in the frame of the diagonal, which E = exp(diagonal dt/2)
// applies exactly. With k₁ … k₄ the rates at x, a, b and c, times dt:
//
//   a = E (x + k₁/2)      b = E x + k₂/2      c = E (E x + k₃)
//   x′ = E (E (x + k₁/6) + (k₂ + k₃)/3) + k₄/6
#pragma once

#include "rate.h"

namespace qmaxcal::exact {

// As Leg in exact/native.py. A leg that runs backward in time has the direction −1, the two
// equations swapped, and its pointers at the ends of the grid's arrays.
struct Leg {
  const Equation *equation, *adjoint;
  int64_t density, columns, steps, direction, terms;
  int64_t stride;  // nodes from one step to the next: 2 if they share their ends, else 3
  int64_t span;    // steps on the tape, which is replayed from checkpoints; 0 keeps nothing
  int64_t save_count;
  const double* widths;        // of the steps
  const double* coefficients;  // [nodes][terms], at each step's start, middle and end
  double* gradient;            // of those
  const int64_t* saves;        // after how many steps the state is wanted, rising
  const Complex* start;
  Complex* saved;  // those states; on the way back, the gradients there
  Complex *tape, *checkpoints;
};

template <int Columns, bool Density>
class Walk {
 public:
  using C = Cell<Columns>;

  // Follows the leg's equation, or its adjoint.
  Walk(const Leg& leg, const Equation& equation)
      : leg_(leg), e_(equation), width_(leg.columns / Columns), n_(e_.rows * width_),
        rate_(e_, width_), values_(3 * e_.slots * sizeof(One)), turns_(n_ * sizeof(Factor<Columns>)),
        work_((&e_ == leg.equation ? 2 : 5) * n_ * sizeof(C)), first_(values_.as<One>()),
        middle_(first_ + e_.slots), last_(middle_ + e_.slots) {}

  // Leaves the last span on the tape.
  void carry() {
    const int64_t taped = leg_.span ? (leg_.steps - 1) / leg_.span * leg_.span : leg_.steps;
    C* x = cells(leg_.tape);
    std::copy_n(cells(leg_.start), n_, x);
    for (int64_t t = 0, save = 0;; ++t) {
      if (save < leg_.save_count && leg_.saves[save] == t) std::copy_n(x, n_, cells(leg_.saved, save++));
      if (t >= leg_.steps) return;
      if (t < taped && leg_.span && t % leg_.span == 0) {
        std::copy_n(x, n_, cells(leg_.checkpoints, t / leg_.span));
      }
      C* next = t < taped ? x : x + 4 * n_;
      step(t, t > 0 && joins(t - 1), x, next);
      x = next;
    }
  }

  void pull() {
    Walk ahead(leg_, *leg_.equation);
    C* sixth = work_.as<C>();  // of the gradient at the current state
    for (int64_t t = leg_.steps - 1, save = leg_.save_count - 1; t >= 0; --t) {
      const int64_t place = t % leg_.span;
      if (place == leg_.span - 1 && t < leg_.steps - 1) ahead.replay(t - place);
      if (save >= 0 && leg_.saves[save] == t + 1) {
        const C* source = cells(leg_.saved, save--);
        for (int64_t i = 0; i < n_; ++i) sixth[i] = sixth[i] + (1. / 6) * source[i];
      }
      step_back(t, cells(leg_.tape, 4 * place));
    }
  }

 private:
  C* cells(const Complex* states, int64_t index = 0) const {
    return reinterpret_cast<C*>(const_cast<Complex*>(states)) + index * n_;
  }
  double width(int64_t t) const { return leg_.widths[leg_.direction * t]; }
  int64_t node(int64_t t, int i) const { return leg_.direction * (leg_.stride * t + i) * leg_.terms; }

  // Whether step t ends with the very operator that the next one starts with.
  bool joins(int64_t t) const {
    return leg_.stride == 2 && t + 1 < leg_.steps && width(t) == width(t + 1);
  }

  void assemble(int64_t t, int i, One* values) const {
    e_.assemble(leg_.coefficients + node(t, i), width(t), values);
  }

  const Factor<Columns>* turns(double dt) {
    auto* turns = turns_.as<Factor<Columns>>();
    for (int64_t row = 0; dt != turned_for_ && row < e_.rows; ++row) {
      Complex turn;
      for (int64_t j = 0; j < (Density ? e_.rows : leg_.columns); ++j) {
        if (Density || j == 0) turn = std::exp(dt / 2 * e_.diagonal[Density ? row * e_.rows + j : row]);
        turns[row * width_ + j / Columns].set(j % Columns, turn);
      }
    }
    turned_for_ = dt;
    return turns;
  }

  void replay(int64_t begin) {
    C* x = cells(leg_.tape);
    std::copy_n(cells(leg_.checkpoints, begin / leg_.span), n_, x);
    for (int64_t t = begin; t < begin + leg_.span; ++t, x += 4 * n_) {
      step(t, t > begin && joins(t - 1), x, x + 4 * n_);
    }
  }

  // Writes a, b and c after x. `next` may be x itself.
  void step(int64_t t, bool joined, C* x, C* next) {
    const double dt = width(t);
    const Factor<Columns>* E = turns(dt);
    joined ? std::swap(first_, last_) : assemble(t, 0, first_);
    assemble(t, 1, middle_), assemble(t, 2, last_);
    C *a = x + n_, *b = a + n_, *c = b + n_, *turned = work_.as<C>(), *sum = turned + n_;

    rate_.apply(first_, dt, x, [=](int64_t i, const C& k) {
      const C Ex = E[i] * x[i], Ek = E[i] * k;
      turned[i] = Ex, a[i] = Ex + 0.5 * Ek, sum[i] = Ex + (1. / 6) * Ek;
    });
    rate_.apply(middle_, dt, a, [=](int64_t i, const C& k) {
      b[i] = turned[i] + 0.5 * k, sum[i] = sum[i] + (1. / 3) * k;
    });
    rate_.apply(middle_, dt, b, [=](int64_t i, const C& k) {
      c[i] = E[i] * (turned[i] + k), sum[i] = E[i] * (sum[i] + (1. / 3) * k);
    });
    rate_.apply(last_, dt, c, [=](int64_t i, const C& k) { next[i] = sum[i] + (1. / 6) * k; });
  }

  // On the adjoint equation, whose E is the conjugate. g₄ … g₁ are the gradients at k₄ … k₁.
  void step_back(int64_t t, const C* x) {
    const double dt = width(t);
    const Factor<Columns>* E = turns(dt);
    joins(t) ? std::swap(first_, last_) : assemble(t, 2, last_);
    assemble(t, 1, middle_), assemble(t, 0, first_);
    const C *a = x + n_, *b = a + n_, *c = b + n_;
    C *g4 = work_.as<C>(), *g3 = g4 + n_, *g2 = g3 + n_, *g1 = g3, *third = g2 + n_, *sum = third + n_;

    rate_.template apply<true>(last_, dt, g4, [=](int64_t i, const C& gc) {
      const C p = 2. * (E[i] * g4[i]), q = E[i] * gc;
      third[i] = p, g3[i] = p + q, sum[i] = 3. * p + q;
    }, c);
    rate_.hand_over(dt, leg_.gradient + node(t, 2));
    rate_.template apply<true>(middle_, dt, g3, [=](int64_t i, const C& gb) {
      g2[i] = third[i] + 0.5 * gb, sum[i] = sum[i] + gb;
    }, b);
    rate_.template apply<true>(middle_, dt, g2, [=](int64_t i, const C& ga) {
      g1[i] = 0.5 * (E[i] * (third[i] + ga)), sum[i] = E[i] * (sum[i] + ga);
    }, a);
    rate_.hand_over(dt, leg_.gradient + node(t, 1));
    rate_.template apply<true>(first_, dt, g1, [=](int64_t i, const C& gx) {
      g4[i] = (1. / 6) * (sum[i] + gx);
    }, x);
    if (t == 0 || !joins(t - 1)) rate_.hand_over(dt, leg_.gradient + node(t, 0));
  }

  const Leg& leg_;
  const Equation& e_;
  const int64_t width_, n_;
  Rate<Columns, Density> rate_;
  Scratch values_, turns_, work_;
  One *first_, *middle_, *last_;
  double turned_for_ = -1;
};

}  // namespace qmaxcal::exact
