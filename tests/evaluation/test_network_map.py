import numpy as np
import pytest
from matplotlib.image import imread

import cfml
from cfml.evaluation.report import network_map
from tests import warned
from tests.helpers import FIXTURES


def test_on_the_uplink_a_link_is_drawn_against_the_users_limit(tmp_path):
    def picture(ap_power_mw):
        drop = cfml.simulate({"system.link": "uplink", "system.ap_power_mw": ap_power_mw})
        cfml.draw_map(cfml.allocate(drop, policy="epa"), path := tmp_path / f"{ap_power_mw}.png")
        return imread(path)

    assert abs(picture(100) - picture(100_000)).mean() == pytest.approx(0, abs=1e-4)


def test_each_link_with_power_is_drawn_from_its_ap_to_its_user_as_wide_as_its_amplitude(tmp_path, monkeypatch):
    figures, aps, users = [], [[0, 0], [300, 0]], [[50, 40], [280, 90], [150, 200]]
    monkeypatch.setattr(network_map, "save_figure", lambda figure, path: figures.append(figure))
    drop = cfml.simulate({"system.precoder": "mrt", "system.cap": "none"}, positions=aps, user_positions=users)
    cfml.draw_map(cfml.score(drop, [[25, 0, 4], [0, 100, 0]]), tmp_path / "map.png")
    lines = [line for line in figures[0].axes[0].lines if line.get_linestyle() == "-"]
    assert [line.get_xydata().tolist() for line in lines] == [[aps[m], users[k]] for m, k in ((0, 0), (0, 2), (1, 1))]
    assert [line.get_linewidth() for line in lines] == pytest.approx(2 * np.sqrt([0.25, 0.04, 1]))


@warned.of("projected to metres")
def test_sites_in_degrees_stand_among_their_users_and_count_from_a_stated_origin(tmp_path, monkeypatch):
    figures, sites = [], cfml.read_positions(FIXTURES / "inputs/sites.csv")
    monkeypatch.setattr(network_map, "save_figure", lambda figure, path: figures.append(figure))
    drop = cfml.simulate({"system.clusters": 1}, positions=sites)
    cfml.draw_map(cfml.allocate(drop, policy="epa"), tmp_path / "map.png")
    axes = figures[0].axes[0]
    (aps,) = (line.get_xydata() for line in axes.lines if line.get_marker() == "^")
    np.testing.assert_allclose(aps, sites)
    assert all(axes.viewLim.contains(*point) for point in (*aps, *axes.collections[0].get_offsets()))
    assert axes.get_xlabel() == "x (m from 594,000)" and axes.xaxis.get_major_formatter()(594_800, 0) == "800"
