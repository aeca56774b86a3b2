"""A family as the suite uses it: its queries in two halves, and the workloads on the second."""

from dataclasses import dataclass

import numpy as np

from ...columns import BUCKETS
from ...datasets import Dataset, Ints, Vectors
from ...families import Family
from ...workload import Filter, K, Workload

FILTER_SHARE = 0.1


@dataclass(frozen=True)
class Subject:
    """`data` has the measured queries and `asked_tenants` their tenants, if there are any."""

    family: Family
    data: Dataset
    calibrating: Vectors
    tenants: Ints | None
    asked_tenants: Ints | None

    @staticmethod
    def of(family: Family) -> "Subject":
        sample = family.load()
        rows, half = sample.rows, len(sample.queries) // 2
        data = Dataset(family.name, family.metric, rows, sample.queries[half:], lambda _: rows[:0])
        asked = None if sample.asked_tenants is None else sample.asked_tenants[half:]
        return Subject(family, data, sample.queries[:half], sample.tenants, asked)

    def key_columns(self, *others: str) -> str:
        """Return the index's columns after the vector."""
        return ", ".join(others if self.tenants is None else ("tenant ivf_partition_ops", *others))

    def nearest(self, k: int = K) -> Workload:
        if self.tenants is None or self.asked_tenants is None:
            return Workload(self.data, k=k)
        return Workload(self.data, Filter.equal("tenant", self.tenants, self.asked_tenants), k=k)

    def filtered(self, bucket: Ints) -> Workload:
        """Keep a random range of buckets, which have nothing to do with the vectors."""
        width = round(FILTER_SHARE * BUCKETS)
        low = np.random.default_rng(24).integers(BUCKETS - width + 1, size=len(self.data.queries))
        high = low + width - 1
        if self.tenants is None or self.asked_tenants is None:
            return Workload(self.data, Filter.between("bucket", bucket, low, high))
        # A Filter is one range, so number the buckets through all the tenants.
        first = self.asked_tenants * BUCKETS
        both = Filter(
            sql="tenant = $2 AND bucket BETWEEN $3 AND $4",
            parameters=(self.asked_tenants, low, high),
            column="bucket",
            values=self.tenants * BUCKETS + bucket,
            low=first + low,
            high=first + high,
        )
        return Workload(self.data, both)
