"""A product names what is wanted, and is made wherever there is a Home: so it must pickle.

Its module imports Matplotlib and SciPy only in making it, which the web server leaves to others.
"""

import hashlib
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from centre_agent.home import Home
from protocol.errors import SeisdialError

T = TypeVar("T")


class ProductError(SeisdialError):
    """It cannot be made, for a reason that anyone may be told."""


class Product(ABC, Generic[T]):
    @abstractmethod
    def make(self, home: Home) -> T: ...

    @abstractmethod
    def sources(self, home: Home) -> object:
        """Quick to tell, and different whenever the stores would give another result."""

    def stamp(self, home: Home) -> str:
        return digest(self, self.sources(home))


class Picture(Product[bytes]):
    @abstractmethod
    def draw(self, home: Home) -> Any:
        """As Matplotlib's Figure."""

    def make(self, home: Home) -> bytes:
        from centre_agent.plots.style import as_png

        return as_png(self.draw(home))


def digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:24]
