"""Work shared among threads gives what a loop gives."""

import multiprocessing
import sys
import threading

import numpy as np
import pytest

from filterbench.numerics.threads import in_blocks, side_by_side, using_threads

PATIENCE_SECONDS = 20


def on_two_threads(function):
    """`function` of 0 and of 1, neither of which can start until the other has."""
    both = threading.Barrier(2, timeout=PATIENCE_SECONDS)

    def met(item):
        both.wait()
        return function(item)

    with using_threads(2):
        return side_by_side(met, [0, 1])


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_blocks_do_not_follow_the_threads(threads):
    with using_threads(threads):
        assert in_blocks(lambda s: s, 7, 3) == [slice(0, 3), slice(3, 6), slice(6, 7)]
        assert in_blocks(lambda s: s, 2, 3) == [slice(0, 2)]


def test_threads_keep_the_error_state_and_start_no_others():
    def look(_):
        inner = side_by_side(lambda _: threading.get_ident(), range(50))
        return np.geterr()["over"], set(inner) == {threading.get_ident()}

    with np.errstate(over="raise"):
        assert on_two_threads(look) == [("raise", True)] * 2


def test_the_earliest_error_is_raised():
    def fail(item):
        raise FloatingPointError(f"item {item}")

    with pytest.raises(FloatingPointError, match="item 0"):
        on_two_threads(fail)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_forked_process_starts_threads_of_its_own():
    assert on_two_threads(str) == ["0", "1"]
    child = multiprocessing.get_context("fork").Process(target=on_two_threads, args=(str,))
    child.start()
    child.join()
    assert child.exitcode == 0
