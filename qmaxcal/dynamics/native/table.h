// A family of sparse real operators, as tables.py packs it, and the three products taken with it.
#pragma once

#include "simd.h"

namespace qmaxcal {

class Table {
 public:
  struct Entry {
    int32_t column;
    int32_t other;  // the entry's operator in a table grouped by row; else its row
    float value;
  };

  Table() = default;

  // The words are the number of groups, where each group starts and the last ends, and the entries.
  explicit Table(const int32_t* words) {
    const int32_t groups = words[0];
    starts_ = words + 1;
    entries_ = reinterpret_cast<const Entry*>(starts_ + groups + 1);
  }

  // A group's entries run from begin(group) up to end(group).
  INLINE const Entry* begin(int group) const { return entries_ + starts_[group]; }
  INLINE const Entry* end(int group) const { return begin(group + 1); }

  // Returns sum + (Σₖ weightsₖ Oₖ x)[row].
  template <class P, class Weight>
  INLINE P gather(int row, const Weight* weights, const P* x, P sum) const {
    const Entry* const last = end(row);
    for (const Entry* e = begin(row); e != last; ++e) {
      sum += (e->value * weights[e->other]) * x[e->column];
    }
    return sum;
  }

  // On the table of the Oₖᵀ, returns sum + (Σₖ weightsₖ Oₖᵀ g)[row], and adds (Oₖᵀ g)[row] · x to
  // each gradientₖ. With Drift, operator 0 gets none: its many entries would all wait on one sum.
  template <bool Drift = false, class P, class Weight>
  INLINE P pull_back(int row, const Weight* weights, const P* g, const P x, P* gradient,
                     P sum) const {
    const Entry* e = begin(row);
    const Entry* const last = end(row);
    P drift(0);
    if constexpr (Drift) {
      for (; e != last && e->other == 0; ++e) drift += e->value * g[e->column];
    }
    for (; e != last; ++e) {
      const P term = e->value * g[e->column];
      sum += weights[e->other] * term;
      gradient[e->other] += term * x;
    }
    if constexpr (Drift) sum += weights[0] * drift;
    return sum;
  }

  // On a table grouped by operator, returns sum + xᵀ Oₖ x.
  template <class P>
  INLINE P form(int k, const P* x, P sum) const {
    const Entry* const last = end(k);
    for (const Entry* e = begin(k); e != last; ++e) {
      sum += (e->value * x[e->other]) * x[e->column];
    }
    return sum;
  }

 private:
  const int32_t* starts_ = nullptr;
  const Entry* entries_ = nullptr;
};

}  // namespace qmaxcal
