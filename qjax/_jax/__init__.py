"""Every workaround for one version or platform of JAX. Each file names the versions that need it."""
