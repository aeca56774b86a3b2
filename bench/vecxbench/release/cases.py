"""What the release suite measures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..columns import BUCKETS, QUERIED_TENANTS, Columns
from ..datasets import Dataset
from ..engines import VECX
from ..workload import Filter, Workload

_FEW_ROWS, _FEW_ROWS_LEEWAY = 60, 10
_EXACT_QUERIES = 50


@dataclass(frozen=True)
class Index:
    """How an index differs from the default one."""

    name: str
    options: str = ""
    other_columns: str = ""


PLAIN = Index("default")
_INT8 = Index("store = int8", options="store = int8")
_METADATA = Index("metadata columns", other_columns="bucket, tenant")
_PARTITIONED = Index("partition key", other_columns="tenant ivf_partition_ops")


@dataclass(frozen=True)
class Search:
    name: str
    index: Index
    workload: Callable[[Dataset, Columns], Workload]
    settings: Mapping[str, object] = field(default_factory=dict)
    # The other revisions get the recall_target at which they have the working tree's recall.
    equal_recall: bool = False


def _nearest(data: Dataset, _: Columns) -> Workload:
    return Workload(data)


def _nearest_100(data: Dataset, _: Columns) -> Workload:
    return Workload(data, k=100)


def _first_queries(data: Dataset, _: Columns) -> Workload:
    return Workload(replace(data, queries=data.queries[:_EXACT_QUERIES]))


def _one_in(parts: int, data: Dataset, columns: Columns) -> Workload:
    width = BUCKETS // parts
    low = np.random.default_rng(4).integers(BUCKETS - width + 1, size=len(data.queries))
    return Workload(data, Filter.between("bucket", columns.bucket, low, low + width - 1))


def _few_rows(data: Dataset, columns: Columns) -> Workload:
    """A bucket grows with the table, but tenants come in all sizes: take those that fit best."""
    tenants, sizes = np.unique(columns.tenant, return_counts=True)
    misfit = abs(sizes - _FEW_ROWS)
    fitting = tenants[misfit <= misfit.min() + _FEW_ROWS_LEEWAY]
    keys = np.resize(fitting, len(data.queries))
    return Workload(data, Filter.equal("tenant", columns.tenant, keys))


def _small_tenant(data: Dataset, columns: Columns) -> Workload:
    keys = np.arange(len(data.queries)) % QUERIED_TENANTS
    return Workload(data, Filter.equal("tenant", columns.tenant, keys))


SEARCHES = (
    Search("default", PLAIN, _nearest),
    Search("target-0.9", PLAIN, _nearest, {VECX.knob: 0.9}),
    Search("target-0.99", PLAIN, _nearest, {VECX.knob: 0.99}),
    Search("equal-recall", PLAIN, _nearest, equal_recall=True),
    Search("limit-100", PLAIN, _nearest_100),
    Search("exact", PLAIN, _first_queries, {VECX.knob: 1}),
    Search("int8", _INT8, _nearest),
    Search("filter", _METADATA, partial(_one_in, 100)),
    Search("rare-filter", _METADATA, partial(_one_in, 1000)),
    Search("few-rows", _METADATA, _few_rows),
    Search("tenant", _PARTITIONED, _small_tenant),
)
BUILD, PARALLEL_BUILD, INSERTS = "build", "parallel-build", "inserts"
CASES = (*(search.name for search in SEARCHES), BUILD, PARALLEL_BUILD, INSERTS)
