"""The likelihoods, on arrays: a file each, to be read beside its paper."""
