"""The parts of the families that need no download."""

import unittest

import numpy as np

from vecxbench import embed, families, transformer
from vecxbench.families import sentences, tenants, texts
from vecxbench.families.sample import Sample


class Families(unittest.TestCase):
    def test_no_family_is_in_both_halves(self):
        self.assertEqual(len(families.FAMILIES), len(families.DERIVATION + families.HELD_OUT))

    def test_copies_are_much_nearer_each_other_than_other_rows(self):
        rows = sentences.noisy_copies(np.eye(3, 384, dtype=np.float32))
        distances = np.linalg.norm(rows[:, None] - rows, axis=2)
        group = np.arange(len(rows)) // sentences.COPIES
        siblings = group[:, None] == group
        self.assertLess(4 * distances[siblings].max(), distances[~siblings].min())
        self.assertEqual(len(np.unique(rows, axis=0)), 3 * sentences.COPIES)

    def test_tenants_take_turns_with_their_own_queries(self):
        sizes = (2, 2), (3, 0), (1, 2)
        both = tenants.together(
            [Sample(np.full((r, 1), n), np.full((q, 1), n)) for n, (r, q) in enumerate(sizes)]
        )
        self.assertEqual(both.asked_tenants.tolist(), [0, 2, 0, 2])
        np.testing.assert_array_equal(both.queries[:, 0], both.asked_tenants)
        np.testing.assert_array_equal(both.rows[:, 0], both.tenants)


class Texts(unittest.TestCase):
    def test_windows_are_whole_and_overlap(self):
        size, step = texts.WINDOW_WORDS, texts.WINDOW_STEP
        passage = list(map(str, range(size + step + 1)))
        found = [window.split() for window in texts.windows(passage)]
        self.assertEqual(found, [passage[:size], passage[step : size + step]])
        self.assertEqual(texts.windows(passage[: size - 1]), [])

    def test_no_chunk_holds_a_query(self):
        repeated, fresh = "This is on every page.", "Only the end says this."
        start = " ".join([repeated, *map(str, range(texts.PASSAGE_WORDS))])
        _, asked = texts.chunks_and_sentences([[start, f"{repeated} {fresh}"]])
        self.assertEqual(asked, [fresh])

    def test_untranslated_sentences_are_not_german(self):
        paragraph = "Das Paket ist jetzt\n gelöscht. The package is now removed. Das ist kurz."
        self.assertEqual(list(texts.german(paragraph)), ["Das Paket ist jetzt gelöscht."])


class Models(unittest.TestCase):
    def test_batches_hold_each_text_once(self):
        tokens = [[n] * (3 + n % 4) for n in range(600)]
        found = {
            number: ids
            for numbers, batch in embed.batches(tokens)
            for number, ids in zip(numbers.tolist(), batch.tolist(), strict=True)
        }
        self.assertEqual(found, dict(enumerate(tokens)))

    def test_attention_stays_within_a_text_and_obeys_a_mask(self):
        values = np.arange(4.0)[:, None] * np.ones(24)
        parts = [np.zeros_like(values), np.zeros_like(values), values]
        causal = np.array([[0, -np.inf], [0, 0]])
        self.assertEqual(transformer.attention(parts, 2)[:, 0].tolist(), [0.5, 0.5, 2.5, 2.5])
        self.assertEqual(transformer.attention(parts, 2, causal)[:, 0].tolist(), [0, 0.5, 2, 2.5])
