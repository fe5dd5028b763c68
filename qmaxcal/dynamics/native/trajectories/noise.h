// Wiener increments from a counter: Threefry-2x32-20, then Box-Muller. noise.py is its JAX twin.
#pragma once

#include "simd.h"

namespace qmaxcal {

struct Seed {
  uint32_t key[2];
  uint32_t first_trajectory;
};

constexpr int kNoisePairs = 4;  // counters in flight at once
constexpr int kNoiseSteps = 2 * kNoisePairs;

INLINE void threefry(const uint32_t* key, Bits (&a)[kNoisePairs], Bits (&b)[kNoisePairs]) {
  constexpr int kRotations[8] = {13, 15, 26, 6, 17, 29, 16, 24};
  const uint32_t schedule[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAu};
#pragma GCC unroll 21
  for (int round = 0; round <= 20; ++round) {
    const int turn = kRotations[round % 8];
    const uint32_t injection = round / 4;
#pragma GCC unroll 4
    for (int j = 0; j < kNoisePairs; ++j) {
      if (round % 4 == 0) {
        a[j] += schedule[injection % 3];
        b[j] += schedule[(injection + 1) % 3] + injection;
      }
      if (round < 20) {
        a[j] += b[j];
        b[j] = ((b[j] << turn) | (b[j] >> (32 - turn))) ^ a[j];
      }
    }
  }
}

// The top 23 bits, as a number strictly between 0 and 1.
INLINE Vec uniform(Bits bits) {
  return (__builtin_convertvector((Ints)(bits >> 9), Vec) + 0.5f) * 0x1p-23f;
}

INLINE Vec logarithm(Vec x) {
  const Ints exponent = ((Ints)x - 0x3f3504f3) >> 23;  // leaves a mantissa in [1/√2, √2)
  const Vec mantissa = (Vec)((Bits)x - ((Bits)exponent << 23));
  const Vec s = (mantissa - 1.f) / (mantissa + 1.f), q = s * s;
  return __builtin_convertvector(exponent, Vec) * 0.69314718f +
         s * (2.f + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7 + q * (2.f / 9)))));
}

INLINE void box_muller(Bits a, Bits b, float variance, Vec& first, Vec& second) {
  const Vec radius = root(-2.f * variance * logarithm(uniform(a)));
  const Vec angle = (uniform(b) - 0.5f) * 3.14159265f, q = angle * angle;
  Vec sine = splat(1.f), cosine = splat(1.f);
#pragma GCC unroll 6
  for (int k = 12; k > 0; k -= 2) {
    sine = 1.f - sine * (q * (1.f / (k * (k + 1))));
    cosine = 1.f - cosine * (q * (1.f / (k * (k - 1))));
  }
  first = (Vec)((Bits)(radius * cosine) ^ (b << 31));  // the lowest bit picks the half circle
  second = radius * sine * angle;
}

// Fills out[kNoiseSteps][channels] for the steps from `start`, a multiple of kNoiseSteps: with dW,
// or with Uniform, numbers between 0 and 1.
template <bool Uniform = false, int Lanes>
void draw_noise(const Seed& seed, int64_t tile, int64_t start, int channels, float dt,
                Pack<Lanes>* out) {
  Bits lane;
  for (int i = 0; i < kWidth; ++i) lane[i] = seed.first_trajectory + tile * Lanes + i;
  for (int k = 0; k < channels; ++k) {
    for (int r = 0; r < Pack<Lanes>::kVectors; ++r) {
      Bits a[kNoisePairs], b[kNoisePairs];
      for (int j = 0; j < kNoisePairs; ++j) {
        a[j] = lane + uint32_t(r * kWidth);
        b[j] = Bits{} + uint32_t((start / 2 + j) * channels + k);
      }
      threefry(seed.key, a, b);
#pragma GCC unroll 4
      for (int j = 0; j < kNoisePairs; ++j) {
        Vec &first = out[2 * j * channels + k].v[r], &second = out[(2 * j + 1) * channels + k].v[r];
        if constexpr (Uniform) {
          first = uniform(a[j]), second = uniform(b[j]);
        } else {
          box_muller(a[j], b[j], dt, first, second);
        }
      }
    }
  }
}

}  // namespace qmaxcal
