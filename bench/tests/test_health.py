"""The rows that the health suite writes."""

import unittest

import numpy as np

from vecxbench.datasets import Dataset, Metric
from vecxbench.suites.health import changes, timeouts

ROWS = 1_000


def dataset(unit=False):
    vectors = np.random.default_rng(0).normal(5, 2, (ROWS + 20, 16)).astype(np.float32)
    if unit:
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return Dataset("test", Metric.L2, vectors[:ROWS], vectors[ROWS:], lambda _: vectors[:0])


def nearest(data):
    distances = np.linalg.norm(data.rows[None] - data.queries[:, None], axis=2)
    return distances.argmin(axis=1)


class Changes(unittest.TestCase):
    def test_they_keep_single_precision_and_spare_the_data_set(self):
        data = dataset()
        for change in (make(data) for make in changes.ALL):
            for vectors in change.first, change.final.rows, change.final.queries:
                self.assertEqual(vectors.dtype, np.float32, change.name)
        np.testing.assert_array_equal(data.rows, dataset().rows)
        np.testing.assert_array_equal(data.queries, dataset().queries)

    def test_normalizing_changes_the_scale_of_unit_rows_too(self):
        for unit in False, True:
            change = changes.normalized(dataset(unit))
            lengths = np.linalg.norm(change.first, axis=1, keepdims=True)
            self.assertAlmostEqual(lengths.mean() / changes.FACTOR, 1, places=4)
            np.testing.assert_allclose(change.first / lengths, change.final.rows, atol=1e-6)

    def test_queries_follow_their_rows(self):
        data = dataset()
        for make in changes.enlarged, changes.moved:
            np.testing.assert_array_equal(nearest(make(data).final), nearest(data))

    def test_queries_ask_the_two_populations_in_turn(self):
        change = changes.two_populations(dataset())
        in_second = nearest(change.final) >= change.inserted_from
        self.assertEqual(in_second.tolist(), [False, True] * 10)
        np.testing.assert_array_equal(change.first, change.final.rows[: change.inserted_from])


class Loads(unittest.TestCase):
    def test_the_build_lacks_the_topic(self):
        data = dataset()
        empty, topic = timeouts.loads(data)
        self.assertEqual(len(empty.built), 0)
        distances = np.linalg.norm(data.rows - data.queries[0], axis=1)
        self.assertLess(distances[topic.inserted].max(), distances[topic.built].min())
