"""The kernels that turn chunks of coefficients into bytes, and back."""
