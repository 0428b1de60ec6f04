from functools import partial

import numpy as np
import pytest
import torch

from examples import traffic

DX, DT = 64.3736, 10.0


def jam(day):
    """Waves of density that run upstream at 5 m/s."""
    x, t = DX * np.arange(24), DT * np.arange(37)[:, None]
    return 0.5 + 0.2 * np.sin((x + 5 * t) / 200 + day)


def test_the_example_finds_a_known_wave_speed(tmp_path, capsys, monkeypatch):
    for number, day in enumerate(traffic.I24_DAYS):
        np.save(tmp_path / f"{day}.npy", jam(number))
    monkeypatch.setattr(traffic, "fit", partial(traffic.fit, max_epochs=1))
    traffic.main([str(tmp_path), "--diffusion", "--output", str(tmp_path / "road.png")])

    _, ratio, speed, _, credit = capsys.readouterr().out.splitlines()
    assert float(ratio.split()[-1]) < 0.2
    assert float(speed.split()[-2]) == pytest.approx(-5, abs=0.3)
    assert "I-24 MOTION" in credit
    assert (tmp_path / "road.png").exists()


def test_the_days_are_read_under_their_published_names(tmp_path):
    for day in (22, 28, 29, 30):
        torch.save(torch.from_numpy(jam(day)), tmp_path / f"11-{day}-2022_post_TX.pt")
    road = traffic.load_i24(tmp_path)
    np.testing.assert_allclose([*road.train, road.test], [140 * jam(d) for d in (22, 28, 29, 30)])


def test_a_missing_day_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        traffic.main([str(tmp_path)])
    assert "has no 2022-11-22.npy" in capsys.readouterr().err


def test_the_ratio_leaves_out_the_end_cells():
    windows = np.array([[[0.0, 0, 0, 0], [9, 3, 4, 9]]])
    assert traffic.rmse_ratio(windows, np.array([[[0.0, 3, 3, 0]]])) == pytest.approx(1 / 5)


def test_the_protocols_on_the_measured_files(shared_data):
    i24, us101 = traffic.load_i24(shared_data / "i24"), traffic.load_us101(shared_data / "ngsim")
    assert [day.shape for day in i24.train] == [(1300, 90)] * 3
    assert [part.shape for part in us101.train] == [(360, 100)]
    assert (i24.windows.shape, us101.windows.shape) == ((108, 13, 90), (29, 7, 100))
    np.testing.assert_array_equal(i24.windows[1:, 0], i24.windows[:-1, -1])
