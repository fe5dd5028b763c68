// Wiener increments from a counter: Threefry-2x32-20, then Box-Muller. noise.py is its JAX twin.
#pragma once

#include "simd.h"

namespace qmaxcal {

struct Seed {
  uint32_t key[2];
  uint32_t first_trajectory;
};

constexpr int kNoisePairs = 4;                // counters in flight at once
constexpr int kNoiseSteps = 2 * kNoisePairs;  // a counter serves two steps
constexpr int kMantissaBits = 23;             // of float32

// Turns each counter (a[j], b[j]) into two random words, in place.
INLINE void threefry(const uint32_t* key, Bits (&a)[kNoisePairs], Bits (&b)[kNoisePairs]) {
  constexpr int kRounds = 20;
  constexpr int kRotations[8] = {13, 15, 26, 6, 17, 29, 16, 24};
  constexpr uint32_t kKeyParity = 0x1BD11BDAu;
  const uint32_t schedule[3] = {key[0], key[1], key[0] ^ key[1] ^ kKeyParity};
  // The key is injected before every fourth round, and once more after the last.
#pragma GCC unroll 21
  for (int round = 0; round <= kRounds; ++round) {
    const int rotation = kRotations[round % 8];
    const uint32_t injection = round / 4;
#pragma GCC unroll 4
    for (int j = 0; j < kNoisePairs; ++j) {
      if (round % 4 == 0) {
        a[j] += schedule[injection % 3];
        b[j] += schedule[(injection + 1) % 3] + injection;
      }
      if (round < kRounds) {
        a[j] += b[j];
        b[j] = ((b[j] << rotation) | (b[j] >> (32 - rotation))) ^ a[j];
      }
    }
  }
}

// Returns the top bits of each word as a number strictly between 0 and 1.
INLINE Vec uniform(Bits bits) {
  constexpr float kSpacing = 1.f / (1 << kMantissaBits);
  const Ints top = (Ints)(bits >> (32 - kMantissaBits));
  return (__builtin_convertvector(top, Vec) + 0.5f) * kSpacing;
}

// Returns the natural logarithm of positive numbers that are not denormal.
INLINE Vec logarithm(Vec x) {
  constexpr int32_t kRootHalfBits = 0x3f3504f3;  // 1/√2
  constexpr float kLogTwo = 0.69314718f;
  // x = mantissa · 2^exponent, with the mantissa in [1/√2, √2).
  const Ints exponent = ((Ints)x - kRootHalfBits) >> kMantissaBits;
  const Vec mantissa = (Vec)((Bits)x - ((Bits)exponent << kMantissaBits));
  // log(mantissa) = 2 artanh(s), whose series is short for so small an s.
  const Vec s = (mantissa - 1.f) / (mantissa + 1.f);
  const Vec q = s * s;
  return __builtin_convertvector(exponent, Vec) * kLogTwo +
         s * (2.f + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7 + q * (2.f / 9)))));
}

// Sets two independent normal numbers of this variance, from the random words a and b.
INLINE void box_muller(Bits a, Bits b, float variance, Vec& first, Vec& second) {
  constexpr float kPi = 3.14159265f;
  constexpr int kTaylorOrder = 12;  // gives sine and cosine to float32 precision, from −π/2 to π/2
  const Vec radius = root(-2.f * variance * logarithm(uniform(a)));
  const Vec angle = (uniform(b) - 0.5f) * kPi;
  const Vec square = angle * angle;
  Vec sinc = splat(1.f);  // sin(angle) / angle
  Vec cosine = splat(1.f);
#pragma GCC unroll 6
  for (int k = kTaylorOrder; k > 0; k -= 2) {
    sinc = 1.f - sinc * (square * (1.f / (k * (k + 1))));
    cosine = 1.f - cosine * (square * (1.f / (k * (k - 1))));
  }
  // The angle covers half of the circle, and the lowest bit of b picks the half.
  const Bits sign = b << 31;
  first = (Vec)((Bits)(radius * cosine) ^ sign);
  second = radius * sinc * angle;
}

enum class Distribution { kWiener, kUniform };  // dW, or numbers between 0 and 1

// Fills out[kNoiseSteps][channels] for the steps from `start`, which is a multiple of kNoiseSteps.
template <Distribution Kind, int Lanes>
void draw_noise(const Seed& seed, int64_t tile, int64_t start, int channels, float dt,
                Pack<Lanes>* out) {
  Bits trajectories;  // those of the tile's first vector
  for (int i = 0; i < kWidth; ++i) trajectories[i] = seed.first_trajectory + tile * Lanes + i;
  for (int k = 0; k < channels; ++k) {
    for (int r = 0; r < Pack<Lanes>::kVectors; ++r) {
      Bits a[kNoisePairs];
      Bits b[kNoisePairs];
      for (int j = 0; j < kNoisePairs; ++j) {
        a[j] = trajectories + uint32_t(r * kWidth);
        b[j] = Bits{} + uint32_t((start / 2 + j) * channels + k);
      }
      threefry(seed.key, a, b);
#pragma GCC unroll 4
      for (int j = 0; j < kNoisePairs; ++j) {
        Vec& even_step = out[2 * j * channels + k].v[r];
        Vec& odd_step = out[(2 * j + 1) * channels + k].v[r];
        if constexpr (Kind == Distribution::kUniform) {
          even_step = uniform(a[j]);
          odd_step = uniform(b[j]);
        } else {
          box_muller(a[j], b[j], dt, even_step, odd_step);
        }
      }
    }
  }
}

}  // namespace qmaxcal
