"""Synthetic messages: Gaussian clusters of vectors, each cluster with its own words."""

import numpy as np

N_KNOWN = 40
NEW = N_KNOWN
"""The number of the topic that is left out of the fit."""

_CENTERS = np.random.default_rng(0).normal(0, 3, (N_KNOWN + 1, 24))


def topic_name(topic):
    return f"the_topic_number_{topic:02d}"


def messages(topics, seed):
    """Vectors and texts for a list of topic numbers."""
    noise = np.random.default_rng(seed).normal(size=(len(topics), _CENTERS.shape[1]))
    texts = [
        f"card frozen abroad {index}" if topic == NEW else f"about subject{topic:02d}x {index}"
        for index, topic in enumerate(topics)
    ]
    return (_CENTERS[topics] + noise).astype(np.float32), texts


def known_topics(count):
    return np.arange(count) % N_KNOWN
