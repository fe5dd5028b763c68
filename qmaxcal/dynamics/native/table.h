// A family of sparse real operators, as tables.py packs it, and the three products taken with it.
#pragma once

#include "simd.h"

namespace qmaxcal {

class Table {
 public:
  // Grouped by row, `other` is the entry's operator. Grouped by operator, it is its row.
  struct Entry {
    int32_t column, other;
    float value;
  };

  explicit Table(const int32_t* words)
      : starts_(words + 1), entries_(reinterpret_cast<const Entry*>(words + words[0] + 2)) {}

  // sum + (Σₖ weightₖ Oₖ x)[row]
  template <class P, class Weight>
  INLINE P gather(int row, const Weight* weights, const P* x, P sum) const {
    for (const Entry *e = begin(row), *end = begin(row + 1); e != end; ++e) {
      sum += (e->value * weights[e->other]) * x[e->column];
    }
    return sum;
  }

  // The same on the transposed table, while collecting gradientₖ += (Oₖᵀ g)[row] · x.
  // With Drift, operator 0 gets no gradient: its many entries a row would queue up on one sum.
  template <bool Drift = false, class P, class Weight>
  INLINE P pull_back(int row, const Weight* weights, const P* g, const P x, P* gradient,
                     P sum) const {
    const Entry *e = begin(row), *end = begin(row + 1);
    P drift(0);
    for (; Drift && e != end && e->other == 0; ++e) drift += e->value * g[e->column];
    for (; e != end; ++e) {
      const P term = e->value * g[e->column];
      sum += weights[e->other] * term;
      gradient[e->other] += term * x;
    }
    return Drift ? sum + weights[0] * drift : sum;
  }

  // sum + xᵀ Oₖ x, on a table grouped by operator.
  template <class P>
  INLINE P form(int k, const P* x, P sum) const {
    for (const Entry *e = begin(k), *end = begin(k + 1); e != end; ++e) {
      sum += (e->value * x[e->other]) * x[e->column];
    }
    return sum;
  }

  INLINE const Entry* begin(int group) const { return entries_ + starts_[group]; }

 private:
  const int32_t* starts_;
  const Entry* entries_;
};

}  // namespace qmaxcal
