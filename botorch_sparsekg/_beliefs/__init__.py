"""The two updates. Each yields weighted sparsity patterns with a Gaussian for each."""
