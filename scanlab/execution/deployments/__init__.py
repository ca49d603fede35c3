"""Where workers come from: this machine, a batch queue, Kubernetes or a cloud."""
