"""What an index says of itself, and what its searches cost beside those of a rebuild."""

import math
from dataclasses import dataclass, replace

from ... import plans
from ...measure import Point
from ...report import Row
from ...table import Table
from ...workload import Workload
from ..recall.searches import answered_by_index

QUERIES = 200
_EXPLAINED_QUERIES = 16


def info(table: Table) -> Row:
    found = table.database.record("SELECT * FROM ivf_info(%s::regclass)", table.index)
    return {
        "lists": found["lists"],
        "largest list": found["largest_list"],
        "backlog": found["backlog_rows"],
        "misplaced": found["misplaced_share"],
        "origins": found["origins"],
        "needs maintenance": "yes" if found["needs_maintenance"] else "no",
    }


def check_plan(table: Table, plan: plans.Node) -> None:
    if not answered_by_index(plan, table.index):
        steps = ", ".join(map(plans.kind, plans.executed_nodes(plan)))
        raise SystemExit(f"{table.index} alone did not answer: {steps}")


@dataclass(frozen=True)
class Searches:
    """The means of a query, and the index's state at the time."""

    recall: float
    pages: float
    codes: float
    reranked: float
    info: Row

    def figures(self) -> Row:
        return {
            "recall": self.recall,
            "pages": self.pages,
            "codes": self.codes,
            "re-ranked": self.reranked,
            **self.info,
        }


def searches(table: Table) -> Searches:
    """Search a table that holds all of its data. With no deadline, any two get the same queries."""
    workload = Workload(replace(table.data, queries=table.data.queries[:QUERIES]))
    point = Point(table, workload).score(math.inf)
    for analysis in point.analyses(_EXPLAINED_QUERIES):
        check_plan(table, analysis["Plan"])
    means = point.scan_counters()
    return Searches(
        point.recall,
        pages=means["pages_read"],
        codes=means["codes_scanned"],
        reranked=means["rows_reranked"],
        info=info(table),
    )


def vacuumed_and_rebuilt(table: Table) -> tuple[Searches, Searches]:
    table.database.run(f"VACUUM {table.name}")
    vacuumed = searches(table)
    table.database.run(f"REINDEX INDEX {table.index}")
    return vacuumed, searches(table)
