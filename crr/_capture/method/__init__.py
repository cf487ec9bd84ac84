"""The mathematics of Alho (1994), for any likelihood. It computes, and gives no advice."""
