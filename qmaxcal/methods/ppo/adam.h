// Adam on a matrix whose gradient is an outer product, in one pass over it and its two moments.
#pragma once

#include "simd.h"

namespace qmaxcal {

struct AdamStep {
  float decay1, decay2, epsilon, rate, correction1, correction2;
};

inline void adam_outer(const AdamStep& step, int64_t rows, int64_t columns, const float* left,
                       const float* right, float* weights, float* first, float* second) {
  const AdamStep s = step;
  const float rate = s.rate / s.correction1, unbias = 1 / s.correction2;
  const auto update = [&](auto gradient, auto& weight, auto& m, auto& v, auto square_root) {
    m = s.decay1 * m + (1 - s.decay1) * gradient;
    v = s.decay2 * v + (1 - s.decay2) * gradient * gradient;
    weight -= rate * m / (square_root(v * unbias) + s.epsilon);
  };
  for (int64_t i = 0; i < rows; ++i, weights += columns, first += columns, second += columns) {
    const float x = left[i];
    int64_t j = 0;
    for (; j + kWidth <= columns; j += kWidth) {
      Vec w = *(Vec*)(weights + j), m = *(Vec*)(first + j), v = *(Vec*)(second + j);
      update(x * *(const Vec*)(right + j), w, m, v, [](Vec y) { return root(y); });
      *(Vec*)(weights + j) = w, *(Vec*)(first + j) = m, *(Vec*)(second + j) = v;
    }
    for (; j < columns; ++j) {
      update(x * right[j], weights[j], first[j], second[j], [](float y) { return std::sqrt(y); });
    }
  }
}

}  // namespace qmaxcal
