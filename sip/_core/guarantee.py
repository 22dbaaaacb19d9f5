"""The label that says what is known about a result's feasibility."""

from enum import StrEnum


class Guarantee(StrEnum):
    """What is known about the constraints between the points that the solver used.

    Examples
    --------
    >>> Guarantee.PROVED == "proved"
    True
    """

    PROVED = "proved"
    """An inequality covers every t, with an allowance for rounding."""
    CHECKED = "checked"
    """A careful search of a black box found no violation."""
    NONE = "none"
    """Only grid points were constrained, or a violation was found."""
