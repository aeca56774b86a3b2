"""The parts of the text data sets that need no download."""

import math
import unittest

import numpy as np

from vecxbench import questions, transformer

MANUAL = """
<h2 id="a"><a href="#a">Why are <code>floats</code>
  so inaccurate?</a><a class="headerlink">&para;</a></h2>
<h3>2.1 What&rsquo;s a library?</h3><h3>Why not?</h3><h3>This is no question</h3>
<p>Is a paragraph a heading?</p>
=head2 How do I use C<sort> on a hash?
=head2 What does $x->{y} mean here?
"""


class Text(unittest.TestCase):
    def test_questions_are_short_headings_in_plain_words(self):
        self.assertEqual(
            list(questions.headings(MANUAL)),
            ["Why are floats so inaccurate?", "What's a library?", "How do I use sort on a hash?"],
        )

    def test_questions_are_distinct_and_not_among_the_rows(self):
        asked = ["Is it safe?", "What is new in 2.0?", "What is new in 3.0?"]
        self.assertEqual(questions.held_out(asked, ["Is it SAFE."]), ["What is new in 3.0?"])

    def test_gelu_against_the_error_function(self):
        x = np.linspace(-12, 12, 1000, dtype=np.float32)
        exact = [value * (1 + math.erf(value / math.sqrt(2))) / 2 for value in x.tolist()]
        np.testing.assert_allclose(transformer.gelu(x.reshape(50, 20)).ravel(), exact, atol=2e-6)
