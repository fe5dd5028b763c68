// What one call of the solver is given. Operators are real, and the generator's include dt.
#pragma once

#include "noise.h"
#include "table.h"

namespace qmaxcal {

struct System {
  int size;         // n, the real coordinates
  int terms;        // operators in the generator: the drift, then the controls
  int channels;     // K
  int observables;  // the K channels, then probes, which are recorded but do not act back
  int64_t steps, tiles;
  int64_t stride;   // steps between checkpoints; 0 keeps the whole tape
  bool euler, counting;
  float dt;
  Seed seed;
  const float* amplitudes;  // [steps][terms]
  const float* initial;     // [size]
  const float* norms;       // [terms], bounds on the generator's operators
  const float* shifts;      // [observables]: each is its shift times 1, plus its table entries
  Table generator, generator_transposed;
  Table forms, jumps, jumps_transposed, symmetrised;

  // A bound on the norm of the generator in step t.
  float angle(int64_t t) const {
    float sum = 0;
    for (int a = 0; a < terms; ++a) sum += std::fabs(amplitudes[t * terms + a]) * norms[a];
    return sum;
  }
};

// The Taylor order that gives exp(A) to float32 precision, for ‖A‖ ≤ angle ≤ 1.
INLINE int taylor_order(float angle) {
  int order = 1;
  for (float error = angle * angle / 2; error > 6e-8f && order < 12;) error *= angle / (++order + 1);
  return order;
}

}  // namespace qmaxcal
