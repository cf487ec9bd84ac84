"""The mathematics of census-based totals and of coverage. It computes, and gives no advice.

When the census is one occasion of a capture-recapture fit (Alho 1994, section 4), read

    census_total     the census-based total, (4.2.3)
    census_variance  its variance, and its covariance with the sample-based total
    combined_total   the best average of the two, (4.2.2)
    theory           (4.1.3), (4.1.4) and (4.2.1), for equal capture probabilities

For a coverage model, read

    logistic         one weighted logistic regression
    survey_fit       those of the P-sample and the E-sample, with movers and unresolved cases
    influence        each survey row's influence on their coefficients
    fit, state       the matrices that the variance needs from the census, and what a fit keeps
    rates            each census record's probabilities, and its factor
    dual_system      the dual-system total, and the sums for its variance
    variance         that variance
    components       the net undercount, omissions and the other components of coverage
    sex_ratios       the adjustment for correlation bias

Both use design_effect. docs/census.md has the same formulas in the manual's notation.

Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. Journal of Official
Statistics 10, 245-256.
"""
