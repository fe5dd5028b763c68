// Adaptive Dormand-Prince 5(4) for dx/ds = Σₐ uₐ(s) Gₐ x, with another cubic spline u in each
// lane, and each lane on its own clock. s counts the spline's segments.
#pragma once

#include <algorithm>

#include "table.h"

namespace qmaxcal {

// The episodes that one call solves.
struct SplineBatch {
  static constexpr int kLanes = 16;  // episodes in a tile
  static constexpr int kPowers = 4;  // of a cubic
  int size;                          // of a state
  int controls;
  int segments;
  int max_steps;
  int64_t count;              // of episodes
  float tolerance;            // both relative and absolute
  const float* coefficients;  // [count][segments][kPowers, the highest first][controls]
  const float* initial;       // [size]
  Table generator;            // the drift, then the controls
};

// Integrates one tile of a batch.
class SplineTile {
 public:
  SplineTile(const SplineBatch& batch, int64_t tile)
      : b_(batch),
        n_(batch.size),
        first_(tile * SplineBatch::kLanes),
        lanes_(std::min<int64_t>(SplineBatch::kLanes, batch.count - first_)),
        memory_(((2 + kStages) * n_ + 1 + batch.controls) * sizeof(P)),
        x_(memory_.as<P>()),
        trial_(x_ + n_),
        slopes_(trial_ + n_),
        u_(slopes_ + kStages * n_) {}

  // Writes this tile's rows of states[count][size], and of tried[count]: the steps that each lane
  // tried, or max_steps + 1 for a lane that ran out.
  void integrate(float* states, int32_t* tried) {
    tried += first_;
    P time(0);
    P step(0);  // it is 0 in a lane that is done, or has no episode
    for (int lane = 0; lane < lanes_; ++lane) {
      step[lane] = 1;
      tried[lane] = 0;
    }
    for (int i = 0; i < n_; ++i) x_[i] = P(b_.initial[i]);
    u_[0] = P(1);
    sample_pulses(time);
    set_slope(0, x_);

    int running = lanes_;
    while (running > 0) {
      try_step(time, step);
      P squares = squared_errors(step);
      P accepted(0);
      for (int lane = 0; lane < lanes_; ++lane) {
        if (step[lane] == 0) continue;
        if (control(squares[lane] / n_, time[lane], step[lane], tried[lane])) accepted[lane] = 1;
        if (step[lane] == 0) --running;
      }
      advance(accepted);
    }
    for (int lane = 0; lane < lanes_; ++lane) {
      for (int i = 0; i < n_; ++i) states[(first_ + lane) * n_ + i] = x_[i][lane];
    }
  }

 private:
  using P = Pack<SplineBatch::kLanes>;

  // The Butcher tableau. The last stage is at the step's result, so it is the next step's first.
  static constexpr int kStages = 7;
  static constexpr int kLastStage = kStages - 1;
  static constexpr float kNodes[kStages] = {0, 1 / 5., 3 / 10., 4 / 5., 8 / 9., 1, 1};
  static constexpr float kWeights[kStages][kStages - 1] = {
      {},
      {1 / 5.},
      {3 / 40., 9 / 40.},
      {44 / 45., -56 / 15., 32 / 9.},
      {19372 / 6561., -25360 / 2187., 64448 / 6561., -212 / 729.},
      {9017 / 3168., -355 / 33., 46732 / 5247., 49 / 176., -5103 / 18656.},
      {35 / 384., 0, 500 / 1113., 125 / 192., -2187 / 6784., 11 / 84.}};
  static constexpr float kErrors[kStages] = {71 / 57600.,      0,         -71 / 16695., 71 / 1920.,
                                             -17253 / 339200., 22 / 525., -1 / 40.};

  // The control of the step's size.
  static constexpr float kSafety = 0.9f;
  static constexpr float kExponent = -0.1f;  // −1/5 for the error, and so half that for its square
  static constexpr float kMinGrowth = 0.2f;
  static constexpr float kMaxGrowth = 10.f;
  static constexpr float kMinSteps = 8.f;  // as MIN_SOLVER_STEPS in environment.py

  // Sets the controls' weights to each lane's pulse at its own time.
  INLINE void sample_pulses(P time) {
    const int m = b_.controls;
    for (int lane = 0; lane < lanes_; ++lane) {
      const int segment = std::min(int(time[lane]), b_.segments - 1);
      const float s = time[lane] - segment;
      const int64_t cubic = (first_ + lane) * b_.segments + segment;
      const float* c = b_.coefficients + cubic * SplineBatch::kPowers * m;
      for (int a = 0; a < m; ++a) {
        u_[a + 1][lane] = ((c[a] * s + c[m + a]) * s + c[2 * m + a]) * s + c[3 * m + a];
      }
    }
  }

  // Sets a stage's slope to dx/ds at this state, under the weights that were sampled last.
  INLINE void set_slope(int stage, const P* state) {
    const Table generator = b_.generator;
    for (int i = 0; i < n_; ++i) slopes_[stage * n_ + i] = generator.gather(i, u_, state, P(0));
  }

  // Sets the slopes of all stages but the first, and leaves the step's result in trial_.
  INLINE void try_step(const P& time, const P& step) {
    for (int stage = 1; stage < kStages; ++stage) {
      for (int i = 0; i < n_; ++i) {
        P sum(0);
        for (int j = 0; j < stage; ++j) sum += kWeights[stage][j] * slopes_[j * n_ + i];
        trial_[i] = x_[i] + step * sum;
      }
      // The last stage has the same time as the one before it.
      if (stage < kLastStage) sample_pulses(time + kNodes[stage] * step);
      set_slope(stage, trial_);
    }
  }

  // Returns the trial's squared errors in units of the tolerance, summed over the coordinates.
  INLINE P squared_errors(const P& step) const {
    P squares(0);
    for (int i = 0; i < n_; ++i) {
      P sum(0);
      for (int j = 0; j < kStages; ++j) sum += kErrors[j] * slopes_[j * n_ + i];
      const P error = step * sum / (b_.tolerance * (1.f + trial_[i].map(magnitude)));
      squares += error * error;
    }
    return squares;
  }

  // Returns whether one lane's trial is accepted, and updates its time, next step and count.
  INLINE bool control(float mean_square_error, float& time, float& step, int32_t& tried) const {
    const float end = b_.segments;
    const bool accepted = mean_square_error <= 1;
    if (accepted) {
      const bool reaches_end = step >= end - time;
      time = reaches_end ? end : time + step;
    }
    const float ideal_growth = kSafety * std::pow(mean_square_error, kExponent);
    // In this order, an error of NaN gives the least growth.
    const float growth = std::min(kMaxGrowth, std::max(kMinGrowth, ideal_growth));
    step = std::min({growth * step, end - time, end / kMinSteps});
    ++tried;
    const bool ran_out = time < end && (tried >= b_.max_steps || step == 0);
    if (ran_out) {
      tried = b_.max_steps + 1;
      step = 0;
    }
    return accepted;
  }

  // In the lanes where `accepted` is 1, makes the trial the state and its slope the first.
  INLINE void advance(const P& accepted) {
    for (int r = 0; r < P::kVectors; ++r) {
      const Bits mask = (Bits)(accepted.v[r] > 0.f);
      for (int i = 0; i < n_; ++i) {
        x_[i].v[r] = blend(mask, trial_[i].v[r], x_[i].v[r]);
        slopes_[i].v[r] = blend(mask, slopes_[kLastStage * n_ + i].v[r], slopes_[i].v[r]);
      }
    }
  }

  const SplineBatch& b_;
  const int n_;
  const int64_t first_;  // the episode in lane 0
  const int lanes_;      // that have an episode
  Scratch memory_;
  P* const x_;       // [n]
  P* const trial_;   // [n]
  P* const slopes_;  // [kStages][n]
  P* const u_;       // [1 + controls]: the generator's weights, the drift's first
};

}  // namespace qmaxcal
