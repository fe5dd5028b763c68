// The exact solvers' entry point. It is called directly, so nothing is compiled to use it.
#include "leg.h"
#include "pool.h"

namespace qmaxcal::exact {
namespace {

template <int Columns, bool Density>
void walk(const Leg& leg, bool back) {
  Walk<Columns, Density> walk(leg, back ? *leg.adjoint : *leg.equation);
  back ? walk.pull() : walk.carry();
}

// Kets come in 1, 2 or 4 columns. A density matrix has 2, or a multiple of 4.
void dispatch(const Leg& leg, bool back) {
  if (leg.density) return leg.columns == 2 ? walk<2, true>(leg, back) : walk<4, true>(leg, back);
  if (leg.columns == 1) return walk<1, false>(leg, back);
  leg.columns == 2 ? walk<2, false>(leg, back) : walk<4, false>(leg, back);
}

}  // namespace

// Carries every leg, or pulls its gradient back. False if memory ran out.
extern "C" __attribute__((visibility("default"))) bool qmaxcal_walk(const Leg* legs, int64_t count,
                                                                   bool back) {
  try {
    Pool::instance().run(count, [&](int64_t index) { dispatch(legs[index], back); });
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

}  // namespace qmaxcal::exact
