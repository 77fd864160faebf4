import threading
from concurrent.futures import CancelledError

import pytest

from nfgrid.runtime.beside import beside


def test_work_beside_gives_its_result():
    with beside(2) as start:
        assert start(lambda on: on.sum([("square", lambda x: x * x)], range(4))).result() == 14


def test_a_failure_of_the_main_work_ends_the_work_beside_it():
    begun = threading.Event()

    def endless(executor):
        while True:
            executor.map([("begin", lambda _: begun.set())], range(3))

    with pytest.raises(KeyboardInterrupt), beside(2) as start:
        future = start(endless)
        begun.wait()
        raise KeyboardInterrupt
    assert isinstance(future.exception(0), CancelledError)
