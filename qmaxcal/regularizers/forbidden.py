"""The mean population, over time, of the levels in `reg.levels`."""

from scipy import sparse

from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.inputs import Inputs
from qmaxcal.regularizers.base import Penalty


def _probes(inputs: Inputs) -> list[Matrix]:
    occupation = inputs.problem.occupation(inputs.settings.reg.levels, "reg.levels")
    return [sparse.diags_array(occupation / (2 * inputs.problem.duration), format="csr")]


PENALTY = Penalty(lambda rollout: rollout.paths.probes["forbidden"].integral.mean(), probes=_probes)
