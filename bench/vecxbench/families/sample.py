"""What a family's loader returns."""

from dataclasses import dataclass

from ..datasets import Ints, Vectors


@dataclass(frozen=True)
class Sample:
    """Rows and queries; with a partition key, also each row's tenant and the one a query names.

    The two halves of the queries are alike, so that one can calibrate and the other measure.
    """

    rows: Vectors
    queries: Vectors
    tenants: Ints | None = None
    asked_tenants: Ints | None = None
