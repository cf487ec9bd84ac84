"""Survey designs: influence values in, covariance out."""
