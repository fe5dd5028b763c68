// One tile of trajectories through time, and back. docs/method.md has the equations and names.
#pragma once

#include <algorithm>

#include "detectors.h"

namespace qmaxcal {

// A step's record on the tape is α[observables], outcome[channels], 1/|v|, then x and whatever
// the propagator makes of it.
template <class Propagator, class Detector>
class Tile {
 public:
  using P = typename Propagator::P;

  static int64_t header_size(const System& s) { return s.observables + s.channels + 1; }

  Tile(const System& system, const float* propagators, int64_t index, int64_t tape_states)
      : s_(system), propagator_(system, propagators), index_(index), header_(header_size(system)),
        record_(header_ + tape_states * n()),
        memory_(((kNoiseSteps + 1) * s_.channels + 3 * s_.observables + 1) * sizeof(P)),
        noise_(memory_.as<P>()), c_(noise_ + kNoiseSteps * s_.channels),
        g_alpha_(c_ + s_.channels), moments_(g_alpha_ + s_.observables) {}

  // Writes the final x and the moments to `out`, as Sums in grid.py has them; and to `kept`,
  // unless it is null, the tape or the checkpoints.
  void forward(P* kept, P* out) {
    const bool taped = kept && s_.stride == 0;
    Scratch two(taped ? 0 : 2 * record_ * sizeof(P));
    P* now = taped ? kept : two.as<P>();
    P* next = now + record_;
    for (int i = 0; i < n(); ++i) now[header_ + i] = P(s_.initial[i]);
    for (int64_t t = 0; t < s_.steps; ++t) {
      if (kept && !taped && t % s_.stride == 0) {
        std::copy_n(now + header_, n(), kept + t / s_.stride * n());
      }
      if (taped) prefetch<1>(now + kAhead * record_);
      step(t, t == 0, now, next + header_);
      std::swap(now, next);
      if (taped) next = now + record_;
    }
    std::copy_n(now + header_, n(), out);
    std::copy_n(moments_, 2 * s_.observables + s_.counting, out + n());
  }

  // Takes the gradient at `out`. Writes gradient[block][entry], with time steps in the lanes.
  void backward(const P* kept, const P* cotangent, Vec* gradient) {
    const int64_t entries = Propagator::gradients(s_), stride = s_.stride ? s_.stride : s_.steps;
    Scratch vectors(3 * n() * sizeof(P)), pending(kWidth * entries * sizeof(Vec));
    Scratch segment(s_.stride ? (stride + 1) * record_ * sizeof(P) : 0);
    P* g = vectors.as<P>();
    std::copy_n(cotangent, n(), g);
    for (int64_t begin = (s_.steps - 1) / stride * stride; begin >= 0; begin -= stride) {
      const int64_t end = std::min(begin + stride, s_.steps);
      const P* tape = s_.stride ? replay(kept + begin / stride * n(), begin, end, segment.as<P>())
                                : kept;
      for (int64_t t = end - 1; t >= begin; --t) {
        if (!s_.stride) prefetch<0>(tape + (t - kAhead) * record_);
        step_back(t, tape + (t - begin) * record_, cotangent + n(), g, g + n(), g + 2 * n(),
                  pending.vectors() + t % kWidth * entries);
        if (t % kWidth) continue;
        for (int64_t e = 0; e < entries; ++e) {
          gradient[t / kWidth * entries + e] = lane_sums(pending.vectors() + e, entries);
        }
      }
    }
  }

 private:
  INLINE int n() const { return Propagator::kSize ? Propagator::kSize : s_.size; }

  // A whole tape outgrows the cache, and a step is too short for the hardware to hide a miss.
  static constexpr int kAhead = 4;
  template <int Write>
  INLINE void prefetch(const P* record) const {
    const char* bytes = reinterpret_cast<const char*>(record);
    for (size_t i = 0; i < record_ * sizeof(P); i += 64) __builtin_prefetch(bytes + i, Write, 2);
  }

  INLINE P dot(const P* a, const P* b) const {
    P even = a[0] * b[0], odd(0);
    int i = 1;
    for (; i + 1 < n(); i += 2) odd += a[i] * b[i], even += a[i + 1] * b[i + 1];
    return i < n() ? even + (odd + a[i] * b[i]) : even + odd;
  }

  const P* replay(const P* checkpoint, int64_t begin, int64_t end, P* tape) {
    std::copy_n(checkpoint, n(), tape + header_);
    for (int64_t t = begin; t < end; ++t) {
      P* record = tape + (t - begin) * record_;
      step(t, t == begin, record, record + record_ + header_);
    }
    return tape;
  }

  void step(int64_t t, bool fresh, P* record, P* v) {
    const int channels = s_.channels, observables = s_.observables;
    const Table forms = s_.forms, jumps = s_.jumps;
    P *alpha = record, *outcome = alpha + observables, *x = record + header_;
    if (fresh || t % kNoiseSteps == 0) Detector::draw(s_, index_, t - t % kNoiseSteps, noise_);

    P* y = s_.euler ? v : x + propagator_.result_offset(t);
    propagator_.apply(t, x, y);
    const P* z = s_.euler ? x : y;
    const P zz = dot(z, z);
    for (int k = 0; k < observables; ++k) {
      const P a = 2.f * forms.form(k, z, s_.shifts[k] * zz);
      alpha[k] = a;
      moments_[k] += a;
      if (k >= channels) moments_[observables + k] += a * a;
    }
    Detector::observe(s_, noise_, t % kNoiseSteps, alpha, outcome, moments_ + observables,
                      moments_ + 2 * observables);
    const P factor = Detector::couple(s_, alpha, outcome, c_);
    for (int i = 0; i < n(); ++i) v[i] = jumps.gather(i, c_, z, y[i] + factor * z[i]);
    const P inverse = 1.f / dot(v, v).map(root);
    outcome[channels] = inverse;
    for (int i = 0; i < n(); ++i) v[i] *= inverse;
  }

  // Turns g, the gradient at x′, into the gradient at x.
  void step_back(int64_t t, const P* record, const P* g_moments, P* __restrict g, P* __restrict h,
                 P* __restrict gz, Vec* gradient) {
    const int channels = s_.channels, observables = s_.observables;
    const Table transposed = s_.jumps_transposed, symmetrised = s_.symmetrised;
    const P *alpha = record, *outcome = alpha + observables, *x = record + header_;
    const P *z = s_.euler ? x : x + propagator_.result_offset(t), *after = x + record_;

    const P along = dot(after, g), inverse = outcome[channels];
    for (int i = 0; i < n(); ++i) h[i] = inverse * (g[i] - along * after[i]);
    const P hz = dot(h, z), factor = Detector::couple(s_, alpha, outcome, c_);
    for (int k = 0; k < channels; ++k) g_alpha_[k] = s_.shifts[k] * hz;  // collects h · Lₖz
    for (int i = 0; i < n(); ++i) {
      gz[i] = transposed.pull_back(i, c_, h, z[i], g_alpha_, factor * h[i]);
    }
    P shifted(0);
    for (int k = 0; k < observables; ++k) {
      const P sum = k < channels
                        ? Detector::pull_back(s_, k, alpha, outcome, g_moments, g_alpha_[k], hz)
                        : g_moments[k] + 2.f * alpha[k] * g_moments[observables + k];
      g_alpha_[k] = 2.f * sum;
      shifted += 4.f * s_.shifts[k] * sum;
    }
    P* total = s_.euler ? gz : h;
    for (int i = 0; i < n(); ++i) {
      total[i] = symmetrised.gather(i, g_alpha_, z, (s_.euler ? gz[i] : gz[i] + h[i]) + shifted * z[i]);
    }
    propagator_.pull_back(t, x, h, g, gradient);
    if (s_.euler) {
      for (int i = 0; i < n(); ++i) g[i] += gz[i];
    }
  }

  const System& s_;
  const Propagator propagator_;
  const int64_t index_, header_, record_;
  Scratch memory_;
  P *const noise_, *const c_, *const g_alpha_, *const moments_;
};

}  // namespace qmaxcal
