import numpy as np
import pandas as pd
import pytest

import eigenmap
from tests.core.monitor.synthetic import SENSORS, WORDS, known_topics, sensor_rows, topic_rows


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def fit(tmp_path_factory):
    from eigenmap_training import NUMAP

    def fit_and_load(rows, y=None, texts=None, **settings):
        folder = tmp_path_factory.mktemp("monitored")
        return eigenmap.load(NUMAP(**settings).fit(rows, y, texts=texts).save(folder))

    return fit_and_load


@pytest.fixture(scope="session")
def topic_model(fit):
    rng = np.random.default_rng(0)
    topics = known_topics(rng, 2400)
    rows, texts = topic_rows(rng, topics)
    return fit(rows, np.array(WORDS)[topics], texts)


@pytest.fixture(scope="session")
def sensor_model(fit):
    rows = pd.DataFrame(sensor_rows(np.random.default_rng(0), 4320), columns=SENSORS)
    return fit(rows, series=True, scale="standard")


@pytest.fixture(scope="session")
def sensor_model_without_baseline(sensor_model):
    """As a format 1 folder is loaded."""
    model = eigenmap.load(sensor_model.folder)
    model._baseline = None
    return model
