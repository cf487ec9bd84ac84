"""Published data sets."""

from __future__ import annotations

from importlib import resources

import pandas as pd


def deer_mice() -> pd.DataFrame:
    """Captures of 38 deer mice on six nights at East Stuart Gulch, Colorado.

    Returns
    -------
    DataFrame
        A row per mouse: ``y1`` to ``y6`` (1 if caught that night), ``sex`` ("male" or
        "female"), ``age`` ("young" or "adult") and ``weight`` in grams.

    Notes
    -----
    V. Reid trapped the mice (*Peromyscus maniculatus*). The data were distributed with the
    program CAPTURE (Otis, Burnham, White and Anderson 1978, Wildlife Monographs 62) and
    analysed by Huggins (1991, Biometrics 47). The measurements here are those of ``deermice``
    in T. W. Yee's R package VGAM, which counts the two semi-adults as adults.

    Examples
    --------
    >>> import crr
    >>> crr.datasets.deer_mice().head(2)
       y1  y2  y3  y4  y5  y6     sex    age  weight
    0   1   1   1   1   1   1    male  young      12
    1   1   0   0   1   1   1  female  young      15
    """
    with resources.files("crr.datasets").joinpath("deer_mice.csv").open("rb") as file:
        return pd.read_csv(file)


def finnish_diseases() -> pd.Series:
    """New cases of occupational disease reported in Finland in 1981.

    Returns
    -------
    Series
        ``n1`` reports from insurance companies, ``n2`` from physicians, and ``m`` from both.

    Notes
    -----
    From the Finnish Register of Occupational Diseases, as given in section 4 of J. M. Alho
    (1991), "Variance estimation in dual registration under population heterogeneity".

    Examples
    --------
    >>> import crr
    >>> round(crr.petersen(**crr.datasets.finnish_diseases()).value)
    7232
    """
    return pd.Series({"n1": 3769, "n2": 3053, "m": 1591})


def polish_vacancies() -> pd.Series:
    """Polish employers of over 49 people with vacancies at the end of March 2018.

    Returns
    -------
    Series
        ``n1`` employers in administrative data, ``n2`` in online data, and ``m`` in both.

    Notes
    -----
    From Beręsewicz, Cherniaiev and Pater (2021, arXiv:2106.03263), as given in Table 1 of
    P. Chlebicki and M. Beręsewicz (2023), "A note on Nour (1982) dual-system estimator".

    Examples
    --------
    >>> import crr
    >>> crr.datasets.polish_vacancies().to_dict()
    {'n1': 3118, 'n2': 4314, 'm': 534}
    """
    return pd.Series({"n1": 3118, "n2": 4314, "m": 534})
