"""The mathematics of census-based totals and of coverage. It computes, and gives no advice."""
