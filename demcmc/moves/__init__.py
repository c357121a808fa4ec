"""The Markov kernels, one module each, and the schemes that list them."""
