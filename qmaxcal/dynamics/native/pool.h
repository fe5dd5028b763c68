// A thread pool for jobs of tens of microseconds, where waking a sleeping thread costs as much
// as the job: workers poll briefly before they sleep, and the caller never waits for a sleeper.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "simd.h"

namespace qmaxcal {

class Pool {
 public:
  static Pool& instance() {
    static Pool* pool = new Pool;  // never destroyed: its threads outlive static destructors
    return *pool;
  }

  std::atomic<int> threads{1};

  // Calls task(0) … task(count - 1), each once. Throws std::bad_alloc if one of them did.
  void run(int64_t count, const std::function<void(int64_t)>& task) {
    Job job{task, std::vector<std::atomic<bool>>(count),
            int(std::clamp<int64_t>(count, 1, threads))};
    std::unique_lock<std::mutex> owner(busy_, std::try_to_lock);
    const bool shared = owner && job.threads > 1;
    if (shared) {
      hire(job.threads - 1);
      job_ = &job;
      ++epoch_;
      if (sleepers_ > 0) {
        std::lock_guard<std::mutex> lock(bed_);
        alarm_.notify_all();
      }
    }
    job.work(0);
    if (shared) {
      job_ = nullptr;
      while (inside_ > 0) relax();
    }
    if (job.out_of_memory) throw std::bad_alloc();
  }

 private:
  struct Job {
    const std::function<void(int64_t)>& task;
    std::vector<std::atomic<bool>> claimed;
    int threads;
    std::atomic<bool> out_of_memory{false};

    // Each thread starts on its own share, so the adjoint finds its tape in that core's cache.
    void work(int thread) {
      [[maybe_unused]] FlushDenormals flush;
      const int64_t count = claimed.size();
      try {
        for (int64_t i = 0; i < count; ++i) {
          const int64_t index = (i + thread * count / threads) % count;
          if (!claimed[index] && !claimed[index].exchange(true)) task(index);
        }
      } catch (const std::bad_alloc&) {
        out_of_memory = true;
      }
    }
  };

  static void relax() { std::this_thread::yield(); }

  void hire(int wanted) {
    try {
      for (; workers_ < wanted; ++workers_) std::thread(&Pool::serve, this, workers_ + 1).detach();
    } catch (const std::system_error&) {
      // No more threads are allowed: those that exist take over the work.
    }
  }

  void serve(int thread) {
    using Clock = std::chrono::steady_clock;
    for (uint64_t seen = 0;;) {
      const auto bedtime = Clock::now() + std::chrono::microseconds(200);
      while (epoch_ == seen && Clock::now() < bedtime) relax();
      if (epoch_ == seen) {
        std::unique_lock<std::mutex> lock(bed_);
        ++sleepers_;
        alarm_.wait(lock, [&] { return epoch_ != seen; });
        --sleepers_;
      }
      seen = epoch_;
      ++inside_;
      if (Job* job = job_; job && thread < job->threads) job->work(thread);
      --inside_;
    }
  }

  std::mutex busy_, bed_;
  std::condition_variable alarm_;
  std::atomic<Job*> job_{nullptr};
  std::atomic<uint64_t> epoch_{0};
  std::atomic<int> inside_{0}, sleepers_{0};
  int workers_ = 0;
};

}  // namespace qmaxcal
