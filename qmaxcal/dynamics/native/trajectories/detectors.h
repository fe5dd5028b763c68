// What a detector does in a step: it takes the measured state z to y + Σ cₖ Lₖ z + factor · z.
// detectors.py is the JAX twin. A step's outcome is dW, or 1 for the channel that clicks.
#pragma once

#include "system.h"

namespace qmaxcal {

struct Diffusive {
  template <class P>
  static void draw(const System& s, int64_t tile, int64_t start, P* noise) {
    draw_noise(s.seed, tile, start, s.channels, s.dt, noise);
  }

  // Sets the outcome of the step that has this place in the drawn noise, and adds to the moments.
  template <class P>
  static INLINE void observe(const System& s, const P* noise, int place, const P* alpha, P* dW,
                             P* second, P*) {
    for (int k = 0; k < s.channels; ++k) {
      dW[k] = noise[place * s.channels + k];
      second[k] += alpha[k] * alpha[k];
    }
  }

  // Sets cₖ, and returns the factor: the shifts' share of Σ cₖ Lₖ z, less s.
  template <class P>
  static INLINE P couple(const System& s, const P* alpha, const P* dW, P* c) {
    const float dt = s.dt;
    P factor(0);
    for (int k = 0; k < s.channels; ++k) {
      const P own = 0.5f * dt * alpha[k] + dW[k];
      c[k] = own;
      factor += s.shifts[k] * own - alpha[k] * (0.125f * dt * alpha[k] + 0.5f * dW[k]);
    }
    return factor;
  }

  // The gradient at αₖ, from those at its moments, at cₖ, and at the factor.
  template <class P>
  static INLINE P pull_back(const System& s, int k, const P* alpha, const P* dW, const P* g_moments,
                            const P& g_c, const P& g_factor) {
    const float dt = s.dt;
    P sum = g_moments[k] + 2.f * alpha[k] * g_moments[s.observables + k];
    sum += 0.5f * dt * g_c - g_factor * (0.25f * dt * alpha[k] + 0.5f * dW[k]);
    return sum;
  }
};

// α is the rate ⟨L†L⟩. A channel clicks with the chance α dt, and at most one does.
struct Counting {
  template <class P>
  static void draw(const System& s, int64_t tile, int64_t start, P* noise) {
    draw_noise<true>(s.seed, tile, start, 1, s.dt, noise);
  }

  template <class P>
  static INLINE void observe(const System& s, const P* noise, int place, const P* alpha, P* clicks,
                             P* second, P* log_likelihood) {
    P total(0), before(0);
    for (int k = 0; k < s.channels; ++k) {
      total += s.dt * alpha[k];
      const P passed = (total - noise[place]).map([](Vec x) { return x > 0 ? splat(1) : Vec{}; });
      clicks[k] = passed - before;
      before = passed;
      second[k] += alpha[k] * alpha[k].map(floored_logarithm);
    }
    *log_likelihood += chance(s, alpha, clicks).map(floored_logarithm);
  }

  template <class P>
  static INLINE P couple(const System& s, const P*, const P* clicks, P* c) {
    P factor(0);
    for (int k = 0; k < s.channels; ++k) c[k] = clicks[k], factor -= clicks[k];
    return factor;
  }

  template <class P>
  static INLINE P pull_back(const System& s, int k, const P* alpha, const P* clicks,
                            const P* g_moments, const P&, const P&) {
    P silent(1);
    for (int j = 0; j < s.channels; ++j) silent -= clicks[j];
    const P score = s.dt * (clicks[k] - silent) / chance(s, alpha, clicks).map(floored);
    return g_moments[k] + (1.f + alpha[k].map(floored_logarithm)) * g_moments[s.observables + k] +
           score * g_moments[2 * s.observables];
  }

 private:
  static Vec floored(Vec x) { return x > 1e-30f ? x : splat(1e-30f); }
  static Vec floored_logarithm(Vec x) { return logarithm(floored(x)); }

  // Of the outcome that the step had.
  template <class P>
  static INLINE P chance(const System& s, const P* alpha, const P* clicks) {
    P silent(1), silence(1), click(0);
    for (int k = 0; k < s.channels; ++k) {
      silent -= clicks[k], silence -= s.dt * alpha[k], click += s.dt * alpha[k] * clicks[k];
    }
    return click + silent * silence;
  }
};

}  // namespace qmaxcal
