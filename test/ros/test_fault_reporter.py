"""How often a node logs a fault, and for how long `/diagnostics` shows it."""

from percept_ros.ros.node.fault_reporter import FaultReporter


def logged(problems_at, seconds=100, reported_at=lambda _: []):
    """The (time, text) of each log entry, for 10 scans a second."""
    entries = []
    reporter = FaultReporter(lambda text: entries.append((now, text)))
    for now in (k / 10 for k in range(10 * seconds)):
        reporter.update({kind: kind for kind in problems_at(now)}, reported_at(now), now)
    return entries


def test_each_episode_is_logged_once_however_long():
    assert logged(lambda t: ["blind"] * (1 <= t < 70 or t >= 80)) == [(1, "blind"), (80, "blind")]


def test_a_fault_that_flaps_does_not_flood_the_log():
    assert logged(lambda t: ["blind"] * (t % 1 < 0.5)) == [(0, "blind")]
    assert [t for t, _ in logged(lambda t: ["blind"] * (t % 5 < 1))] == [0, 30, 60, 90]


def test_an_episode_that_starts_too_soon_is_logged_if_it_lasts():
    assert [t for t, _ in logged(lambda t: ["lost"] * (t < 1 or t >= 10))] == [0, 30]


def test_what_another_fault_has_caused_is_not_logged():
    assert logged(lambda t: ["blind"] if t < 5 else ["lost"]) == [(0, "blind")]
    assert logged(lambda _: ["odometry stands"], reported_at=lambda _: ["no odometry"]) == []
    assert (
        logged(lambda t: ["gap"] * (t == 5), reported_at=lambda t: ["clock step"] * (t == 5.1))
        == []
    )
    assert logged(lambda t: ["gap"] * (t in (5, 50))) == [(5.1, "gap"), (50.1, "gap")]


def test_an_old_fault_hides_no_new_one():
    entries = logged(
        lambda t: ["mounting", "moving objects"] + ["lost", "odometry slips"] * (t >= 50)
    )
    assert entries[2:] == [(50, "lost"), (50, "odometry slips")]


def test_diagnostics_show_a_fault_while_it_lasts_and_miss_no_short_one():
    reporter = FaultReporter(lambda _: None)
    reporter.update({"odometry jumps": "jump", "body": "first estimate"}, [], 0)
    reporter.update({"body": "better estimate"}, [], 0.1)
    assert reporter.pop_texts() == ["jump", "better estimate"]
    assert reporter.pop_texts() == ["better estimate"]
    reporter.update({}, [], 0.2)
    assert reporter.pop_texts() == []
