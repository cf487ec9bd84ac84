"""Log-linear models for dependent lists."""
