name: drift_variance
weight: ${paper.drift_variance}
