"""From a description, through the kernels, to a result."""
