// Adaptive Dormand-Prince 5(4) for dx/ds = Σₐ uₐ(s) Gₐ x, with another cubic spline u in each
// lane, and each lane on its own clock. s counts the spline's segments.
#pragma once

#include <algorithm>

#include "table.h"

namespace qmaxcal {

struct SplineBatch {
  static constexpr int kLanes = 16;
  int size, controls, segments, max_steps;
  int64_t count;
  float tolerance;
  const float* coefficients;  // [count][segments][4, highest power first][controls]
  const float* initial;       // [size]
  Table generator;            // the drift, then the controls
};

// Writes states[count][size], and the steps tried: max_steps + 1 for a lane that ran out.
inline void integrate_tile(const SplineBatch& b, int64_t tile, float* states, int32_t* steps) {
  constexpr int kLanes = SplineBatch::kLanes;
  using P = Pack<kLanes>;
  constexpr float kNodes[7] = {0, 1 / 5., 3 / 10., 4 / 5., 8 / 9., 1, 1};
  constexpr float kWeights[7][6] = {
      {},
      {1 / 5.},
      {3 / 40., 9 / 40.},
      {44 / 45., -56 / 15., 32 / 9.},
      {19372 / 6561., -25360 / 2187., 64448 / 6561., -212 / 729.},
      {9017 / 3168., -355 / 33., 46732 / 5247., 49 / 176., -5103 / 18656.},
      {35 / 384., 0, 500 / 1113., 125 / 192., -2187 / 6784., 11 / 84.}};
  constexpr float kErrors[7] = {71 / 57600.,      0,         -71 / 16695., 71 / 1920.,
                                -17253 / 339200., 22 / 525., -1 / 40.};

  const int n = b.size, m = b.controls;
  const int lanes = std::min<int64_t>(kLanes, b.count - tile * kLanes);
  Scratch memory((9 * n + m + 1) * sizeof(P));
  P *x = memory.as<P>(), *trial = x + n, *slopes = trial + n, *u = slopes + 7 * n;
  P time(0), step(0);
  steps += tile * kLanes;
  for (int lane = 0; lane < lanes; ++lane) step[lane] = 1, steps[lane] = 0;
  for (int i = 0; i < n; ++i) x[i] = P(b.initial[i]);
  u[0] = P(1);

  const auto sample = [&](P when) {
    for (int lane = 0; lane < lanes; ++lane) {
      const int segment = std::min(int(when[lane]), b.segments - 1);
      const float s = when[lane] - segment;
      const float* c = b.coefficients + ((tile * kLanes + lane) * b.segments + segment) * 4 * m;
      for (int a = 0; a < m; ++a) {
        u[a + 1][lane] = ((c[a] * s + c[m + a]) * s + c[2 * m + a]) * s + c[3 * m + a];
      }
    }
  };
  sample(time);
  for (int i = 0; i < n; ++i) slopes[i] = b.generator.gather(i, u, x, P(0));

  for (int running = lanes; running > 0;) {
    for (int stage = 1; stage < 7; ++stage) {
      for (int i = 0; i < n; ++i) {
        P sum(0);
        for (int j = 0; j < stage; ++j) sum += kWeights[stage][j] * slopes[j * n + i];
        trial[i] = x[i] + step * sum;
      }
      if (stage < 6) sample(time + kNodes[stage] * step);
      for (int i = 0; i < n; ++i) slopes[stage * n + i] = b.generator.gather(i, u, trial, P(0));
    }
    P square(0), accepted(0);
    for (int i = 0; i < n; ++i) {
      P sum(0);
      for (int j = 0; j < 7; ++j) sum += kErrors[j] * slopes[j * n + i];
      const P error = step * sum / (b.tolerance * (1.f + trial[i].map(magnitude)));
      square += error * error;
    }
    for (int lane = 0; lane < lanes; ++lane) {
      if (step[lane] == 0) continue;
      const float error = square[lane] / n;
      const bool last = step[lane] >= b.segments - time[lane];
      if (error <= 1) accepted[lane] = 1, time[lane] = last ? b.segments : time[lane] + step[lane];
      const float growth = std::min(10.f, std::max(0.2f, 0.9f * std::pow(error, -0.1f)));
      step[lane] = std::min({growth * step[lane], b.segments - time[lane], b.segments / 8.f});
      ++steps[lane];
      if (time[lane] < b.segments && (steps[lane] >= b.max_steps || step[lane] == 0)) {
        steps[lane] = b.max_steps + 1, step[lane] = 0;
      }
      running -= step[lane] == 0;
    }
    for (int r = 0; r < P::kVectors; ++r) {
      const Bits take = (Bits)(accepted.v[r] > 0.f);
      const auto choose = [&](Vec yes, Vec no) { return (Vec)(((Bits)yes & take) | ((Bits)no & ~take)); };
      for (int i = 0; i < n; ++i) {
        x[i].v[r] = choose(trial[i].v[r], x[i].v[r]);
        slopes[i].v[r] = choose(slopes[6 * n + i].v[r], slopes[i].v[r]);
      }
    }
  }
  for (int lane = 0; lane < lanes; ++lane) {
    for (int i = 0; i < n; ++i) states[(tile * kLanes + lane) * n + i] = x[i][lane];
  }
}

}  // namespace qmaxcal
