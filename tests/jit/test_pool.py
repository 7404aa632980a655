import operator
import threading

import pytest

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool, ahead


@pytest.mark.parametrize("threads", [1, 3])
def test_tasks_get_the_results_of_those_they_depend_on(threads):
    with Pool(threads) as pool:
        numbers = [pool.submit(int, 0), pool.submit(int, 1)]
        for _ in range(300):
            numbers.append(pool.submit(operator.add, *numbers[-2:]))
        assert list(pool.results(numbers))[30] == 832040


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_reaches_whoever_waits_for_a_later_task(threads):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError), Pool(threads) as pool:
        pool.submit(abs, pool.submit(abs, pool.submit(operator.floordiv, 1, 0))).result()
    assert threading.active_count() == before


def test_ahead_reads_no_further_than_asked():
    source = iter(range(10))
    assert next(ahead(source, 3)) == 0
    assert next(source) == 4


def test_no_threads_is_refused():
    with pytest.raises(SettingsError, match="1 to 256"):
        Pool(0)


@pytest.mark.parametrize("threads", [1, 3])
def test_each_gives_its_results_in_order_and_passes_on_an_error(threads):
    with Pool(threads) as pool:
        assert pool.each(divmod, [7, 8, 9], [2, 3, 4]) == ((3, 1), (2, 2), (2, 1))
        with pytest.raises(ZeroDivisionError):
            pool.each(divmod, [7, 8], [2, 0])
