import numpy as np
import pytest

from geoplan.engine.costs.drive import Drive, drive_minutes, drive_reach


def random_drive(seed):
    rng = np.random.default_rng(seed)
    local = rng.exponential(rng.choice([0.1, 3, 300]), 40) * (rng.random(40) < 0.8)
    drive = Drive(float(rng.choice([1, 2, 10, 100, 1e6])), float(rng.choice([0, 0.3, 7])), 123.4, local)
    trips = np.sort(rng.uniform(0, drive.longest_trip, (40, 50)), axis=1)
    trips[:, 0], trips[:, -1] = 0, drive.longest_trip
    return drive, trips


def test_stops_share_the_minutes_of_their_round():
    drive = Drive(10.0, 3.0, 100.0, np.full(5, 2.0))
    # Ten stops take 20 + 9 × 2 + 10 × 3 minutes. After a trip of 82 there is time for four, after 97 for one.
    assert drive.minutes([20, 82, 97, 97.001, np.inf]) == pytest.approx([6.8, 25, 100, np.inf, np.inf])


def test_a_van_for_one_stop_drives_the_round_trip():
    assert Drive(1.0, 3.0, 100.0, np.array([0.0, 9.0])).minutes([20, 5]) == pytest.approx([23, 8])


@pytest.mark.parametrize("seed", range(40))
def test_minutes_never_fall_and_reach_is_their_inverse(seed):
    drive, trips = random_drive(seed)
    minutes = drive.minutes(trips)
    assert np.isfinite(minutes).all() and (minutes >= 0).all() and (np.diff(minutes) >= 0).all()
    assert (drive.reach(minutes) >= trips).all()
    assert drive.reach(minutes) == pytest.approx(trips, abs=1e-6)
    assert (drive.reach(minutes[:, 0] - 1e-6) < 0).all()
    assert (drive.reach(np.inf) == drive.longest_trip).all()


def test_every_form_gives_the_same_values():
    drive, trips = random_drive(1)
    minutes, some = drive.minutes(trips), np.array([7, 3], np.int32)
    assert (drive.of_clients(some).minutes(trips[some, 5]) == minutes[some, 5]).all()
    assert (drive.minutes(np.asfortranarray(trips)) == minutes).all()
    assert drive_minutes(drive, 7, trips[7, 5]) == minutes[7, 5]
    assert drive_reach(drive, 7, minutes[7, 5]) == drive.reach(minutes)[7, 5]
