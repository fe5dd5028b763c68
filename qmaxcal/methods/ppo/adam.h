// Adam on a matrix whose gradient is an outer product, in one pass over it and its two moments.
#pragma once

#include "simd.h"

namespace qmaxcal {

// The constants of one step, in the order in which optimiser.py gives them.
struct AdamStep {
  float decay1;  // of the first moment
  float decay2;  // of the second
  float epsilon;
  float rate;
  float correction1;  // 1 − decay1^(the step's number)
  float correction2;
};

// Updates weights[rows][columns] and their two moments. The gradient is left[i] · right[j].
inline void adam_outer(const AdamStep& step, int64_t rows, int64_t columns, const float* left,
                       const float* right, float* weights, float* first, float* second) {
  const AdamStep s = step;  // a copy, which the compiler knows that no store changes
  const float rate = s.rate / s.correction1;
  const float unbias = 1 / s.correction2;
  // For vectors and for single numbers.
  const auto update = [&](auto gradient, auto& weight, auto& m, auto& v, auto square_root) {
    m = s.decay1 * m + (1 - s.decay1) * gradient;
    v = s.decay2 * v + (1 - s.decay2) * gradient * gradient;
    weight -= rate * m / (square_root(v * unbias) + s.epsilon);
  };
  for (int64_t i = 0; i < rows; ++i) {
    const float x = left[i];
    int64_t j = 0;
    for (; j + kWidth <= columns; j += kWidth) {
      Vec w = *(Vec*)(weights + j);
      Vec m = *(Vec*)(first + j);
      Vec v = *(Vec*)(second + j);
      update(x * *(const Vec*)(right + j), w, m, v, [](Vec y) { return root(y); });
      *(Vec*)(weights + j) = w;
      *(Vec*)(first + j) = m;
      *(Vec*)(second + j) = v;
    }
    for (; j < columns; ++j) {
      update(x * right[j], weights[j], first[j], second[j], [](float y) { return std::sqrt(y); });
    }
    weights += columns;
    first += columns;
    second += columns;
  }
}

}  // namespace qmaxcal
