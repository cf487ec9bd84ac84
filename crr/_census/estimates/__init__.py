"""Each estimator: the method's figures and the diagnostics' notes, joined in an Estimate."""
