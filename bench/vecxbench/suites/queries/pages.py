"""The pages that a shape of SQL uses, against those of a plain top-k of as many rows."""

import math

from ...curve import SCORING_PASSES
from ...lab import Lab
from ...report import Row
from ...workload import Workload
from .answers import first_queries
from .chunks import Chunks
from .query import FEWEST_RUNS, Query, Runs
from .shapes import Shapes

QUERIES = 200
_MOST_PAGES = 3


def compare(heading: str, shapes: Shapes, lab: Lab, chunks: Chunks) -> None:
    data = first_queries(lab.data, QUERIES)
    plain: dict[int, Runs] = {}
    rows: list[Row] = []
    for shape in shapes(chunks, data):
        if shape.rows not in plain:
            top = Query(chunks.table, Workload(data, k=shape.rows), f"plain top-{shape.rows}")
            plain[shape.rows] = top.score(math.inf).explained(math.inf)
            rows.append({"shape": top.label, **top.outcome(), **plain[shape.rows].figures()})

        query = shape.query.score(SCORING_PASSES * lab.budget.seconds, FEWEST_RUNS)
        runs = query.explained(lab.budget.seconds)
        rows.append({"shape": query.label, **query.outcome(), **runs.figures()})

        # Queries differ in their pages, so both means must be over the same ones.
        base = plain[shape.rows].first(len(runs))
        figure = f"{query.label}: pages over a plain top-{shape.rows}'s{runs.caveat}"
        if base.index_share < 1:
            lab.skipped(figure, "skipped, as the plain query does not use the index")
        else:
            rows[-1]["x plain"] = ratio = runs.pages / base.pages
            lab.goal(figure, ratio, at_most=_MOST_PAGES)
    lab.table(f"queries: {heading}", rows)
