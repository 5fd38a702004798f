from eigenmap import InputError
from eigenmap_service.errors import Problem


def test_a_message_with_a_lone_surrogate_can_be_sent():
    assert Problem.of(InputError("no column \ud800")).detail.encode() == b"no column ?"
