name: drift_variance_kl
weight: ${paper.drift_variance}
