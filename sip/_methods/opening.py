"""A quick form of the exchange method, which suits some problems and hands over if it falters."""

from typing import Self

from .._search.survey import Survey
from .exchange import Exchange
from .relaxation import Settings


class Unsuited(Exception):
    """The problem, or one of its finite problems, is not of the kind that an opening solves."""


class Opening(Exchange):
    """It makes no diagnosis: if it stalls or raises Unsuited, the general method starts afresh."""

    @classmethod
    def on(cls, survey: Survey, settings: Settings) -> Self:
        """Return the method for a problem, or raise Unsuited."""
        raise NotImplementedError
