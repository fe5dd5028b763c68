// The part of dx/dt that is not diagonal, for kets and for a density matrix.
#pragma once

#include <algorithm>

#include "cell.h"

namespace qmaxcal::exact {

// dx/dt = diagonal ∘ x + Σₐ cₐ(t) Gₐ x, as exact/native.py packs it. The Gₐ share one pattern of
// entries, and entries that are always equal share one slot.
struct Equation {
  struct Entry {
    int32_t column, slot;
  };
  struct Share {  // of one term in one slot
    int64_t slot, term;
    double re, im;
  };
  struct JumpRow {  // a row that is not empty, and where its operator's rows begin
    int32_t row, first_row, begin, end;
  };
  struct JumpEntry {
    int64_t column;
    double re, im;
  };

  int64_t rows, slots, share_count, jump_row_count;
  const Complex* diagonal;  // [rows] for kets, [rows][rows] for a density matrix
  const int32_t* starts;    // [rows + 1]
  const Entry* entries;
  const Share* shares;
  const JumpRow* jump_rows;
  const JumpEntry* jump_entries;

  // Each slot's value, times dt.
  void assemble(const double* coefficients, double dt, One* __restrict values) const {
    std::fill_n(values, slots, One{});
    for (const Share* s = shares; s != shares + share_count; ++s) {
      values[s->slot] += dt * coefficients[s->term] * One{s->re, s->im};
    }
  }
};

// A state is [rows][width] cells. For ρ the rate is M + M†, with M = Gρ + ½ Σ LρL†.
template <int Columns, bool Density>
class Rate {
 public:
  using C = Cell<Columns>;

  Rate(const Equation& equation, int64_t width)
      : e_(equation), width_(width), sums_(e_.slots * sizeof(Sums)),
        half_(Density ? (width * Columns + 1) * width * sizeof(C) : 0) {}  // square, and a spare row

  // Calls sink(i, dt · rate) for each cell i. With Collect, x is a gradient that is pulled back
  // through the product that was taken of `primal`, and its overlaps with that are added up.
  template <bool Collect = false, class Sink>
  INLINE void apply(const One* values, double dt, const C* x, Sink sink, const C* primal = nullptr) {
    if constexpr (!Density) return multiply<Collect>(values, x, primal, sink);
    C* half = half_.as<C>();
    multiply<Collect>(values, x, primal, [&](int64_t i, const C& sum) { half[i] = sum; });
    add_jumps(dt, x);
    const int64_t columns = width() * Columns;
    for (int64_t row = 0; row < e_.rows; ++row) {
      for (int64_t k = 0; k < width(); ++k) {
        const C mirrored = C::strided(half_.as<Complex>() + k * Columns * columns + row, columns);
        sink(row * width() + k, half[row * width() + k] + mirrored.conjugate());
      }
    }
  }

  // Adds what has been collected to the gradient of the coefficients, and starts afresh.
  void hand_over(double dt, double* gradient) {
    Sums* sums = sums_.as<Sums>();
    for (const auto* s = e_.shares; s != e_.shares + e_.share_count; ++s) {
      if (s->term == 0) continue;
      const Sums& sum = sums[s->slot];
      gradient[s->term] += (Density ? 2 : 1) * dt * total(s->re * sum.real - s->im * sum.imaginary);
    }
    std::memset(sums, 0, e_.slots * sizeof(Sums));
  }

 private:
  struct Sums {  // of gradient · conj(primal), over a slot's entries
    typename C::Vector real, imaginary;
  };

  INLINE int64_t width() const { return Density ? width_ : 1; }

  template <bool Collect, class Sink>
  INLINE void multiply(const One* __restrict values, const C* x, const C* primal, Sink sink) {
    Sums* __restrict sums = sums_.as<Sums>();
    const Equation::Entry* const entries = e_.entries;
    const int32_t* const starts = e_.starts;
    for (int64_t row = 0, i = 0, rows = e_.rows, w = width(); row < rows; ++row) {
      for (int64_t k = 0; k < w; ++k, ++i) {
        C real = C::zero(), imaginary = C::zero(), own, turned;
        if constexpr (Collect) own = primal[i], turned = own.times_i();
        for (auto *e = entries + starts[row], *end = entries + starts[row + 1]; e != end; ++e) {
          const C other = x[e->column * w + k];
          const double* value = reinterpret_cast<const double*>(values + e->slot);
          real = real + value[0] * other, imaginary = imaginary + value[1] * other;
          if constexpr (Collect) {
            Sums& sum = sums[e->slot];
            sum.real = overlap(other, own, sum.real);
            sum.imaginary = overlap(other, turned, sum.imaginary);
          }
        }
        sink(i, real + imaginary.times_i());
      }
    }
  }

  // Only the lower triangle of LρL†, and half its diagonal: adding M† supplies the rest.
  void add_jumps(double dt, const C* rho) {
    C* left = half_.as<C>() + width() * Columns * width();  // a row of Lρ
    const One* numbers = reinterpret_cast<const One*>(left);
    const Equation::JumpEntry* const entries = e_.jump_entries;
    for (const auto* i = e_.jump_rows; i != e_.jump_rows + e_.jump_row_count; ++i) {
      for (int64_t k = 0; k < width(); ++k) {
        C real = C::zero(), imaginary = C::zero();
        for (auto* e = entries + i->begin; e != entries + i->end; ++e) {
          const C other = rho[e->column * width() + k];
          real = real + e->re * other, imaginary = imaginary + e->im * other;
        }
        left[k] = dt * (real + imaginary.times_i());
      }
      One* out = reinterpret_cast<One*>(half_.as<C>() + i->row * width());
      for (const auto* j = e_.jump_rows + i->first_row; j <= i; ++j) {
        One real{}, imaginary{};
        for (auto* e = entries + j->begin; e != entries + j->end; ++e) {
          real += e->re * numbers[e->column], imaginary += e->im * numbers[e->column];
        }
        out[j->row] += (j == i ? 0.5 : 1) * (real + One{1, -1} * swapped(imaginary));
      }
    }
  }

  const Equation& e_;
  const int64_t width_;
  Scratch sums_, half_;
};

}  // namespace qmaxcal::exact
