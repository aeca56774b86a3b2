"""The recall suite's workloads, scores and check of the plan."""

import os
import tempfile
import unittest
from unittest import mock

import numpy as np

from vecxbench.columns import BUCKETS
from vecxbench.datasets import Metric
from vecxbench.families import Family
from vecxbench.families.sample import Sample
from vecxbench.suites.recall import scores, searches
from vecxbench.suites.recall.subject import Subject


class Workloads(unittest.TestCase):
    def setUp(self):
        cache = self.enterContext(tempfile.TemporaryDirectory())
        self.enterContext(mock.patch.dict(os.environ, VECX_CACHE=cache))
        self.random = np.random.default_rng(0)
        rows, queries = (self.random.normal(size=(n, 6)).astype(np.float32) for n in (3000, 9))
        self.sample = Sample(rows, queries, np.arange(3000) % 3, np.arange(9) % 3)

    def subject(self):
        return Subject.of(Family("random", Metric.L2, lambda: self.sample))

    def test_calibrating_queries_are_not_measured(self):
        subject = self.subject()
        np.testing.assert_array_equal(subject.calibrating, self.sample.queries[:4])
        np.testing.assert_array_equal(subject.data.queries, self.sample.queries[4:])
        self.assertEqual(subject.asked_tenants.tolist(), [1, 2, 0, 1, 2])

    def test_answers_obey_the_tenant_and_the_filter(self):
        subject, bucket = self.subject(), self.random.integers(BUCKETS, size=3000)
        workload = subject.filtered(bucket)
        for number, query in enumerate(subject.data.queries):
            tenant, low, high = workload.keys(number)
            ids = np.flatnonzero((subject.tenants == tenant) & (low <= bucket) & (bucket <= high))
            order = np.linalg.norm(subject.data.rows[ids] - query, axis=1).argsort()
            self.assertEqual(workload.answers[number], set(ids[order[:10]]))

    def test_any_of_the_rows_that_tie_is_a_hit(self):
        self.sample.rows[1:45:3] = self.sample.queries[4]
        workload, tied = self.subject().nearest(), list(range(1, 45, 3))
        self.assertEqual(workload.recalls([tied[-10:]]), [1])
        self.assertEqual(workload.recalls([[*tied[:4], 0]]), [0.4])


class Scores(unittest.TestCase):
    def test_the_worst_tenant_among_the_queries_that_ran(self):
        found = scores.by_tenant([1, 0.4, 0.9, 0.5], np.array([0, 5, 0, 5, 7]))
        self.assertEqual(list(found), [0, 5])
        self.assertEqual(scores.worst(found), scores.Score(0.45, 0.5, 2))

    def test_without_tenants_all_queries_count(self):
        self.assertEqual(scores.by_tenant([1, 0], None), {0: scores.Score(0.5, 0.5, 2)})


class Plans(unittest.TestCase):
    def test_only_an_approximate_search_passes(self):
        scan = {"Node Type": "Index Scan", "Index Name": "i", "Actual Loops": 1}
        top = {"Node Type": "Custom Scan", "Custom Plan Provider": "IvfTopK", "Actual Loops": 1}
        reserve = {"Node Type": "Seq Scan", "Filter": "c = 1", "Actual Loops": 0}
        self.assertTrue(searches.answered_by_index({**top, "Plans": [scan, reserve]}, "i"))
        for plan in (
            scan,
            {**top, "Plans": [scan], "Fallbacks": 1},
            {**top, "Plans": [{**scan, "Actual Loops": 0}]},
            {**top, "Plans": [{**scan, "Filter": "c = 1"}]},
        ):
            self.assertFalse(searches.answered_by_index(plan, "i"))
