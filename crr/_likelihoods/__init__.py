"""The likelihoods, on arrays. Each file opens with its formulas, and huggins.py comes first.

In the formulas, d f and d2 f are the gradient and the Hessian of f, and a prime is a transpose.
"""
