import pytest

from haartv.text.pace import Pace

GB = 10**9


def after(reports, total=1000 * GB, in_bytes=True):
    pace = Pace(in_bytes, iter([seconds for seconds, _ in reports]).__next__)
    return [pace.describe(done, total) for _, done in reports][-1]


@pytest.mark.parametrize(
    ("reports", "text"),
    [
        ([(0, 0), (30, GB)], ""),
        ([(0, 0), (30, GB), (30.01, 2 * GB)], ""),
        ([(0, 0), (30, GB), (35, 2 * GB)], "200 MB/s, 1 h 23 min left"),  # compiling took 25 s
        ([(0, 0), (1, 939 * GB), (6, 940 * GB)], "200 MB/s, 5 min left"),  # resumed
        ([(0, 997 * GB), (5, 998 * GB), (9, 998 * GB)], "200 MB/s, 10 s left"),
        ([(0, 997 * GB), (5, 998 * GB), (25, 998 * GB)], "50 MB/s, 40 s left"),  # it hangs
        ([(0, 999 * GB), (5, 1000 * GB)], ""),
    ],
)
def test_the_rate_and_the_time_left(reports, text):
    assert after(reports) == text


def test_only_the_recent_rate_counts():
    quick = [(second, 10 * second * GB) for second in range(1, 11)]
    slow = [(10 + 10 * step, (100 + step) * GB) for step in range(1, 31)]
    assert after(quick + slow) == "100 MB/s, 2 h 25 min left"


def test_other_counts_than_bytes_have_no_rate():
    assert after([(0, 1), (2, 2)], total=10, in_bytes=False) == "16 s left"
