// What one call of the solver is given. Operators are real, and the generator's include dt.
#pragma once

#include "noise.h"
#include "table.h"

namespace qmaxcal {

// The trajectories in a tile, as WIDE_TILE and NARROW_TILE in backend.py.
constexpr int kWideTile = 32;
constexpr int kNarrowTile = 16;

// As a template's argument, this means that the system's size is known only at run time.
constexpr int kAnySize = 0;

struct System {
  int size;         // n, the real coordinates
  int terms;        // operators in the generator: the drift, then the controls
  int channels;     // K
  int observables;  // the K channels, then probes, which are recorded but do not act back
  int64_t steps;
  int64_t tiles;
  int64_t stride;  // steps between checkpoints; 0 keeps the whole tape
  bool euler;      // else ExpSplit
  bool counting;   // else the detection is diffusive
  float dt;
  Seed seed;
  const float* amplitudes;  // [steps][terms]
  const float* initial;     // [size]
  const float* norms;       // [terms], bounds on the generator's operators
  const float* shifts;      // [observables]: each is its shift times 1, plus its table entries

  // Tables in tables.py says what these hold.
  Table generator;
  Table generator_transposed;
  Table forms;
  Table jumps;
  Table jumps_transposed;
  Table symmetrised;

  // Returns the angle of step t, which is a bound on the norm of its generator.
  float angle(int64_t t) const {
    float sum = 0;
    for (int a = 0; a < terms; ++a) sum += std::fabs(amplitudes[t * terms + a]) * norms[a];
    return sum;
  }
};

// Returns the Taylor order that gives exp(A) to float32 precision, for ‖A‖ ≤ angle ≤ 1.
INLINE int taylor_order(float angle) {
  constexpr float kRounding = 6e-8f;  // of float32
  constexpr int kMaxOrder = 12;
  int order = 1;
  float next_term = angle * angle / 2;
  while (next_term > kRounding && order < kMaxOrder) {
    ++order;
    next_term *= angle / (order + 1);
  }
  return order;
}

}  // namespace qmaxcal
