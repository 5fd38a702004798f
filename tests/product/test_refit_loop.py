import numpy as np
import pytest

from eigenmap_training import NUMAP
from tests.service.running import Server, eventually


@pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")
def test_the_alarm_rises_a_refit_goes_live_and_the_alarm_clears(digits, tmp_path):
    order = np.random.default_rng(0).permutation(1797)
    past, stream = np.split(digits[0][order], [1300])
    was_known, is_known = np.split(digits[1][order] != 4, [1300])
    NUMAP().fit(past[was_known]).save(tmp_path / "digits")

    def verdict(rows, total):
        reply = server.embed("digits", rows).json()
        report = eventually(lambda: (r := server.drift("digits"))["rows"] == total and r)
        return reply["version"], report["drifted"], np.array(reply["map"])

    with Server(tmp_path) as server:
        *outcome, before = verdict(stream[is_known], is_known.sum())
        assert outcome == [1, False]
        assert verdict(stream[~is_known].repeat(2, 0), 497 + (~is_known).sum())[:2] == (1, True)

        NUMAP(align_to=tmp_path / "digits", random_state=1).fit(past).save(tmp_path / "digits")
        eventually(lambda: server.drift("digits")["version"] == 2)
        *outcome, after = verdict(stream, 497)
        assert outcome == [2, False]
    assert np.median(np.linalg.norm(after[is_known] - before, axis=1)) < 0.01 * np.ptp(before)
    assert np.ptp(after) < 1.5 * np.ptp(before)
