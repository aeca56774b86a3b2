"""The search for a revision's recall_target."""

import unittest

from vecxbench.release import matching


class Matching(unittest.TestCase):
    def test_a_revision_that_misses_its_target_gets_a_higher_one(self):
        target = matching.target_for(0.96, lambda target: 1 - 2 * (1 - target))
        self.assertAlmostEqual(target, 0.98, delta=0.0005)

    def test_of_steps_the_nearest_is_taken(self):
        self.assertLess(matching.target_for(0.91, lambda t: 0.9 if t < 0.95 else 0.99), 0.95)
        self.assertGreater(matching.target_for(0.98, lambda t: 0.9 if t < 0.95 else 0.99), 0.95)
