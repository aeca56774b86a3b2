"""Reading the plans of EXPLAIN (FORMAT JSON)."""

from collections.abc import Collection, Iterator
from typing import Any

Node = dict[str, Any]

TOP_K = "IvfTopK"


def nodes(plan: Node) -> Iterator[Node]:
    yield plan
    for child in plan.get("Plans", []):
        yield from nodes(child)


def kind(node: Node) -> str:
    """Return a node's type, or a custom scan's own name."""
    return str(node.get("Custom Plan Provider", node["Node Type"]))


def executed_nodes(plan: Node) -> list[Node]:
    """Leave out what EXPLAIN ANALYZE shows but never ran, such as a fallback in reserve."""
    return [node for node in nodes(plan) if node["Actual Loops"]]


def scans_of(plan: Node, indexes: Collection[str]) -> int:
    """Count the scans of these indexes that ran."""
    return sum(node.get("Index Name") in indexes for node in executed_nodes(plan))


def top_k_counter(plan: Node, name: str) -> int | None:
    """Sum a counter over vecx's nodes, or return None if the plan has none."""
    counts = [node.get(name, 0) for node in nodes(plan) if kind(node) == TOP_K]
    return sum(counts) if counts else None


def pages(plan: Node) -> int:
    """Return the shared buffers that execution used. A node's count includes its children's."""
    return int(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"])
