"""The words that distinguish a group of texts from a background.

A word that occurs in a share p of the group's texts and q of the background's scores p log(p / q),
its term in the Kullback-Leibler divergence. Like class-based TF-IDF this favours words that are
frequent in the group and rare elsewhere. Counting texts, not occurrences, limits one text's weight.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

# Chinese, Japanese and Thai have no spaces between words, so pairs of characters stand for them.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
# `\w` omits combining marks, such as the vowel signs of Indic scripts.
_LETTER = rf"(?:[^\W{_UNSPACED}]|[\u0300-\u036f\u0900-\u0963\u0980-\u0dff])"
_WORD = re.compile(rf"{_LETTER}{{2,30}}")
_CHARACTER_PAIR = re.compile(rf"(?=([{_UNSPACED}]{{2}}))")
# Other languages' function words score low only because the background has them too.
_STOP_WORDS = frozenset(
    """about after all also am an and any are as at be been being but by can could did didn do does
    doesn don for from get got had has have he her here him his how if in into is isn it its just
    know let like ll may me might more much my need no not of on or our please re she should so some
    tell than that the their them then there these they this those to too up us ve very want was we
    were what whats when where which who why will with would you your""".split()  # noqa: SIM905
)
# A word must occur in this share of the group's texts, and be this many times as frequent there.
_MIN_SHARE = 0.05
_MIN_RATIO = 1.5


@dataclass(frozen=True)
class DocumentFrequencies:
    """For each word, the number of texts that contain it, out of `n_texts`."""

    counts: Counter[str]
    n_texts: int

    @classmethod
    def count(cls, texts: Iterable[str | None]) -> Self:
        documents = [_words(text) for text in texts if text]
        return cls(Counter(word for words in documents for word in words), len(documents))


def keywords(
    texts: Iterable[str | None], *backgrounds: DocumentFrequencies, k: int = 5
) -> list[str]:
    """At most k words that are typical of `texts` and not of the `backgrounds`, best first."""
    group = DocumentFrequencies.count(texts)
    n_background = sum(background.n_texts for background in backgrounds)
    min_count = max(min(2, group.n_texts), _MIN_SHARE * group.n_texts)
    scores = {}
    for word, count in group.counts.items():
        if count < min_count:
            continue
        share = count / group.n_texts
        elsewhere = sum(background.counts[word] for background in backgrounds)
        # The floor stands for a word that a small background happens to lack.
        ratio = share / max(elsewhere / max(n_background, 1), 1 / (n_background + 100))
        if ratio >= _MIN_RATIO:
            scores[word] = share * math.log(ratio)
    chosen: list[str] = []
    for word in sorted(scores, key=lambda word: (-scores[word], word)):
        if len(chosen) < k and not any(_is_inflection(word, other) for other in chosen):
            chosen.append(word)
    return chosen


# A monitor counts the texts of its window at every report.
@lru_cache(4096)
def _words(text: str) -> frozenset[str]:
    words = _WORD.findall(text.lower()) + _CHARACTER_PAIR.findall(text)
    return frozenset(word for word in words if not word.isdigit()) - _STOP_WORDS


def _is_inflection(first: str, second: str) -> bool:
    """Whether one word is the other with a short suffix, as in card and cards."""
    short, long = sorted((first, second), key=len)
    return len(short) >= 3 and long.startswith(short) and len(long) - len(short) <= len(short) - 2
