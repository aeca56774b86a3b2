"""Reading plans, with and without vecx's own node."""

import unittest

from vecxbench import plans
from vecxbench.suites.queries.query import Runs


def node(kind, *children, loops=1, **keys):
    return {"Node Type": kind, "Actual Loops": loops, "Plans": list(children), **keys}


def scan(index="ours", loops=1):
    return node("Index Scan", loops=loops, **{"Index Name": index})


def top_k(*children, fallbacks=0, lists=4):
    keys = {"Custom Plan Provider": "IvfTopK", "Fallbacks": fallbacks, "Lists Probed": lists}
    return node("Custom Scan", *children, **keys)


def limit(child, hit=10, read=0):
    return node("Limit", child, **{"Shared Hit Blocks": hit, "Shared Read Blocks": read})


def runs(*roots):
    return Runs([{"Plan": root} for root in roots], frozenset({"ours"}))


class Plans(unittest.TestCase):
    def test_a_custom_scan_goes_by_its_own_name(self):
        theirs = node("Custom Scan", scan(), **{"Custom Plan Provider": "Other"})
        kinds = [plans.kind(step) for step in plans.nodes(limit(top_k(theirs)))]
        self.assertEqual(kinds, ["Limit", plans.TOP_K, "Other", "Index Scan"])

    def test_an_index_counts_if_it_is_ours_and_ran(self):
        children = top_k(scan()), scan(), scan("a_btree"), top_k(scan(loops=0), node("Seq Scan"))
        self.assertEqual([runs(limit(child)).index_share for child in children], [1, 1, 0, 0])

    def test_a_query_falls_back_once_however_many_nodes_do(self):
        twice = node("Append", top_k(scan(), fallbacks=1), top_k(scan(), fallbacks=2))
        children = twice, top_k(scan()), top_k(scan()), node("Seq Scan")
        figures = runs(*map(limit, children)).figures()
        self.assertEqual(figures["fell back"], 0.25)
        self.assertEqual(figures["lists probed"], 4)

    def test_without_the_node_there_are_no_counters(self):
        figures = runs(limit(scan())).figures()
        self.assertIsNone(figures["fell back"])
        self.assertNotIn("lists probed", figures)

    def test_pages_are_hits_and_reads_of_the_chosen_queries(self):
        three = runs(limit(scan(), 10, 2), limit(scan(), 20, 4), limit(scan(), 90, 0))
        self.assertEqual((three.pages, three.first(2).pages), (42, 18))
