import threading

import pytest

from eigenmap import cores


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 4)


def test_results_keep_their_order():
    assert cores.map_on_cores(lambda item: item**2, range(500)) == [i**2 for i in range(500)]


def test_the_first_items_error_is_raised_although_a_later_one_fails_sooner():
    later_has_failed = threading.Event()

    def fail(item):
        if item == 0:
            assert later_has_failed.wait(30)
        later_has_failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match=r"^0$"):
        cores.map_on_cores(fail, range(50))
