"""The columns and exact answers of the queries suite, and the choice of cases."""

import os
import tempfile
import unittest
from unittest import mock

import numpy as np

from vecxbench.datasets import FEWEST_ROWS, Dataset, Metric
from vecxbench.suites import CASES, chosen_cases
from vecxbench.suites.queries import answers, chunks


def dataset(metric):
    random = np.random.default_rng(0)
    rows, queries = (random.normal(size=(n, 6)).astype(np.float32) for n in (FEWEST_ROWS, 8))
    return Dataset("random", metric, rows, queries, lambda _: rows[:0])


def distances(data, query):
    rows, query = data.rows.astype(float), query.astype(float)
    return {
        Metric.L2: np.linalg.norm(rows - query, axis=1),
        Metric.COSINE: 1 - rows @ query / np.linalg.norm(rows, axis=1) / np.linalg.norm(query),
        Metric.INNER_PRODUCT: -(rows @ query),
    }[data.metric]


class Answers(unittest.TestCase):
    def setUp(self):
        cache = self.enterContext(tempfile.TemporaryDirectory())
        self.enterContext(mock.patch.dict(os.environ, VECX_CACHE=cache))

    def test_a_radius_holds_the_rows_asked_for(self):
        for data in map(dataset, Metric):
            known, radii = answers.within_radius(data, 5)
            for query, answer, radius in zip(data.queries, known.answers, radii, strict=True):
                self.assertEqual(set(np.flatnonzero(distances(data, query) < radius)), answer)
                self.assertEqual(len(answer), 5)

    def test_rows_that_tie_at_the_radius_are_all_due(self):
        data = dataset(Metric.L2)
        data.rows[:7] = data.queries[0]
        known, _ = answers.within_radius(data, 5)
        self.assertEqual(known.score([list(range(7))]), (1, 0))
        self.assertEqual(known.score([list(range(5))]), (5 / 7, 1))

    def test_best_documents_are_those_of_a_full_scan(self):
        for data in map(dataset, Metric):
            document = chunks.documents(data.points(data.rows))
            known = answers.best_documents(data, document, 10)
            for query, answer in zip(data.queries, known.answers, strict=True):
                in_order = dict.fromkeys(document[distances(data, query).argsort()])
                self.assertEqual(answer, set(list(in_order)[:10]))

    def test_the_nearest_chunks_share_documents(self):
        data = dataset(Metric.L2)
        document = chunks.documents(data.rows)
        known = answers.documents_of_nearest(data, document, 10)
        results = [document[distances(data, q).argsort()[:10]].tolist() for q in data.queries]
        self.assertEqual(known.score(results), (1, 0))
        self.assertLess(np.mean([len(answer) for answer in known.answers]), 9)


class Columns(unittest.TestCase):
    def test_equal_rows_still_make_small_documents(self):
        sizes = np.bincount(chunks.documents(np.ones((100, 3), np.float32)))
        self.assertTrue(1 <= sizes.min() <= sizes.max() <= chunks.MOST_CHUNKS)

    def test_shelves_have_their_sizes_in_the_smallest_table(self):
        shelf = chunks.shelves(FEWEST_ROWS)
        for size in chunks.SHELF_SIZES:
            self.assertEqual({(shelf == key).sum() for key in chunks.shelves_of(size)}, {size})


class Cases(unittest.TestCase):
    def test_no_two_suites_share_a_name(self):
        names = [case for cases in CASES.values() for case in cases]
        self.assertEqual(len(names), len(set(names)))

    def test_names_narrow_only_their_own_suite(self):
        self.assertEqual(chosen_cases("queries", ["radius", "dead"]), ["dead", "radius"])
        self.assertEqual(chosen_cases("release", ["radius", "dead"]), list(CASES["release"]))
