from fxmon.monitor.alerts.policy import AlertPolicy, Clearance, Finding, Subject


def found(time, series, onset, kind="model", model="m", severity="page"):
    return Finding(time, Subject(kind, model, series), kind, severity, "wrong", onset)


def cleared(time, series, kind="model"):
    return Clearance(time, Subject(kind, "m", series))


def story(*changes):
    return [(a.time, a.series, a.severity, a.state) for a in AlertPolicy("book", slack=1).apply(changes)]


def test_what_began_before_a_page_joins_it_and_keeps_it_open():
    assert story(found(10, "A", 5), found(20, "B", 8), cleared(30, "A"), cleared(40, "B")) == [
        (10, "A", "page", "firing"),
        (20, "B", "warn", "firing"),
        (40, "B", "warn", "resolved"),
        (40, "A", "page", "resolved"),
    ]


def test_an_open_incident_does_not_mask_a_later_event():
    assert story(found(10, "A", 5), found(30, "B", 20))[1] == (30, "B", "page", "firing")


def test_models_and_the_feed_have_incidents_of_their_own():
    changes = found(10, "A", 5), found(11, "A", 5, model="other"), found(12, "A", 5, kind="feed", model="")
    assert [severity for _, _, severity, _ in story(*changes)] == ["page"] * 3


def test_a_page_that_is_only_held_open_pages_again_for_a_new_event():
    changes = found(10, "A", 9, "market"), found(12, "B", 9), cleared(20, "A", "market"), found(50, "A", 49, "market")
    assert story(*changes, cleared(60, "A", "market"), cleared(70, "B"))[2:] == [
        (50, "A", "page", "resolved"),
        (50, "A", "page", "firing"),
        (70, "A", "page", "resolved"),
        (70, "B", "warn", "resolved"),
    ]


def test_a_repeated_finding_or_clearance_changes_nothing():
    assert len(story(found(1, "A", 0), found(9, "A", 8), cleared(10, "A"), cleared(11, "A"))) == 2
