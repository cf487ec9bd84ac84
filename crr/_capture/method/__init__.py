"""The mathematics of Alho (1994), for any capture model. It computes, and gives no advice.

Read it in this order; the likelihoods themselves are in ``crr/_likelihoods``.

    fit                     the coefficients, and phi for each unit seen
    variable                Z, M, f and phi by row
    horvitz_thompson        the total, (2.1); a ratio of two
    variance                V2, (3.2), and V3, (3.3)
    totals                  their sums, in one pass over the rows
    sampling_variance       the whole variance under a design, (3.1) and (2.6)
    coefficient_covariance  the S of V2, and the covariance that users see
    reweighting             the variance from missing values
    averaging, bootstrap, influence, prediction, score_test

Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. Journal of Official
Statistics 10, 245-256.
"""
