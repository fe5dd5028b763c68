// A few complex numbers side by side in double precision, laid out as NumPy has them.
#pragma once

#include <complex>

#include "simd.h"

namespace qmaxcal::exact {

using Complex = std::complex<double>;

typedef double One __attribute__((vector_size(16), aligned(8)));
INLINE One swapped(One x) { return One{x[1], x[0]}; }
INLINE double total(One x) { return x[0] + x[1]; }

#if defined(__AVX2__)
typedef double Two __attribute__((vector_size(32), aligned(8)));
INLINE Two swapped(Two x) { return _mm256_permute_pd(x, 0b0101); }
INLINE double total(Two x) { return total(One{x[0], x[1]} + One{x[2], x[3]}); }
#else
using Two = One;
#endif

// Chosen by specialisation: as a template's argument, a vector would lose its alignment.
template <int Columns>
struct Widest {
  typedef Two Vector;
};
template <>
struct Widest<1> {
  typedef One Vector;
};

template <int Columns>
struct Cell {
  typedef typename Widest<Columns>::Vector Vector;
  static constexpr int kPerVector = sizeof(Vector) / sizeof(Complex);
  static constexpr int kVectors = Columns / kPerVector;
  Vector v[kVectors];

#define EACH(expression)                                              \
  Cell out;                                                           \
  _Pragma("GCC unroll 4") for (int r = 0; r < kVectors; ++r) out.v[r] = expression; \
  return out;

  static INLINE Cell zero() { EACH(Vector{}) }
  friend INLINE Cell operator+(const Cell& a, const Cell& b) { EACH(a.v[r] + b.v[r]) }
  friend INLINE Cell operator-(const Cell& a, const Cell& b) { EACH(a.v[r] - b.v[r]) }
  friend INLINE Cell operator*(double a, const Cell& b) { EACH(a * b.v[r]) }
  // Part by part, and not as complex numbers.
  friend INLINE Cell operator*(const Cell& a, const Cell& b) { EACH(a.v[r] * b.v[r]) }
  INLINE Cell parts_swapped() const { EACH(swapped(v[r])) }
  INLINE Cell times_i() const { EACH(swapped(v[r]) * signs()) }
  INLINE Cell conjugate() const { EACH(-signs() * v[r]) }
#undef EACH

  Cell() = default;
  // Vector by vector: a plain copy goes through memory in narrow pieces.
  INLINE Cell(const Cell& other) { *this = other; }
  INLINE void operator=(const Cell& other) {
    _Pragma("GCC unroll 4") for (int r = 0; r < kVectors; ++r) v[r] = other.v[r];
  }

  // The numbers first[0], first[stride], …
  static INLINE Cell strided(const Complex* first, int64_t stride) {
    Cell out;
    const double* x = reinterpret_cast<const double*>(first);
    _Pragma("GCC unroll 4") for (int r = 0; r < kVectors; ++r, x += 2 * kPerVector * stride) {
      if constexpr (kPerVector == 1) {
        out.v[r] = Vector{x[0], x[1]};
      } else {
        out.v[r] = Vector{x[0], x[1], x[2 * stride], x[2 * stride + 1]};
      }
    }
    return out;
  }

  // sum + a ∘ b, whose lanes add up to that plus Re ⟨a|b⟩.
  friend INLINE Vector overlap(const Cell& a, const Cell& b, Vector sum) {
    _Pragma("GCC unroll 4") for (int r = 0; r < kVectors; ++r) sum += a.v[r] * b.v[r];
    return sum;
  }

 private:
  static INLINE Vector signs() {
    Vector out;
    for (int i = 0; i < 2 * kPerVector; ++i) out[i] = i % 2 ? 1 : -1;
    return out;
  }
};

// A complex factor for each number of a cell, kept in the form that multiplies fastest.
template <int Columns>
struct Factor {
  Cell<Columns> real, imaginary;  // (re, re) and (−im, im)

  void set(int column, Complex z) {
    reinterpret_cast<Complex*>(&real)[column] = {z.real(), z.real()};
    reinterpret_cast<Complex*>(&imaginary)[column] = {-z.imag(), z.imag()};
  }
  INLINE Cell<Columns> operator*(const Cell<Columns>& x) const {
    return real * x + imaginary * x.parts_swapped();
  }
};

}  // namespace qmaxcal::exact
