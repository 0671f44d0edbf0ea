import threading
from queue import Queue

from qvimodels.common.workers import abandoned, in_threads


def test_results_come_in_order_and_few_items_are_taken_early():
    items = iter(range(100))
    results = in_threads(lambda item: item**2, items, threads=2, ahead=1)
    assert [next(results) for _ in range(4)] == [0, 1, 4, 9]
    assert next(items) <= 4 + 2


def test_a_running_task_learns_that_its_caller_has_left():
    started = threading.Event()
    caller_left = threading.Event()
    answers = Queue()

    def task(item):
        if item == 1:
            answers.put(abandoned())
            started.set()
            caller_left.wait(60)
            answers.put(abandoned())

    results = in_threads(task, range(5), threads=2, ahead=1)
    next(results)
    started.wait(60)
    results.close()
    caller_left.set()
    assert [answers.get(timeout=60) for _ in range(2)] == [False, True]
