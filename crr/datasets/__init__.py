"""Published data sets."""

from crr.datasets._published import deer_mice, finnish_diseases, polish_vacancies

__all__ = ["deer_mice", "finnish_diseases", "polish_vacancies"]
