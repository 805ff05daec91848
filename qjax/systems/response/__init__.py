"""The frequency response, and the kernels that it chooses between."""
