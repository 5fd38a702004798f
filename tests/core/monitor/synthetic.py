"""Streams whose truth is known by construction."""

import numpy as np
from scipy.signal import lfilter

WIDTH = 100
WORDS = [f"word{letter}" for letter in "abcdefghijklmno"]
KNOWN_TOPICS = 12
SENSORS = ["inflow", "outflow", "level", "heat", "pressure", "speed"]
_CENTERS = np.random.default_rng(0).normal(size=(len(WORDS), WIDTH))


def topic_rows(rng, topics):
    """A row and a text for each of `topics`. Those from `KNOWN_TOPICS` up are new to the model."""
    topics = np.asarray(topics, int)
    rows = _CENTERS[topics] + rng.normal(0, 0.6, (len(topics), WIDTH))
    texts = [f"please help with {WORDS[topic]} number {rng.integers(10**6)}" for topic in topics]
    return rows.astype(np.float32), texts


def known_topics(rng, count):
    return rng.integers(KNOWN_TOPICS, size=count)


def window_with(rng, new_topics):
    """1,000 shuffled rows that include `new_topics`, as (rows, texts, topics)."""
    topics = rng.permutation(np.r_[new_topics, known_topics(rng, 1000 - len(new_topics))])
    return *topic_rows(rng, topics), topics


def autoregressive(rng, count, rho, width=6):
    """Independent AR(1) columns of unit variance, after a burn-in."""
    noise = rng.normal(size=(count + 1000, width))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[1000:]


def sensor_rows(rng, count, rho=0.9, cycle=2.0):
    """`outflow` follows `inflow` closely, and `heat` has a cycle of 1,440 rows."""
    rows = autoregressive(rng, count, rho)
    rows[:, 1] = rows[:, 0] + rng.normal(0, 0.1, count)
    rows[:, 3] += cycle * np.sin(2 * np.pi * np.arange(count) / 1440)
    return (rows + 40).astype(np.float32)


def alarm_states(monitor, rows, step):
    """Whether the alarm is on after each batch of `step` rows."""
    states = []
    for start in range(0, len(rows), step):
        monitor.update(rows[start : start + step])
        states.append(bool(monitor.report()["drifted"]))
    return np.array(states)
