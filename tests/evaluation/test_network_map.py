import pytest
from matplotlib.image import imread

import cfml


def test_on_the_uplink_a_link_is_drawn_against_the_users_limit(tmp_path):
    def picture(ap_power_mw):
        drop = cfml.simulate({"system.link": "uplink", "system.ap_power_mw": ap_power_mw})
        cfml.draw_map(cfml.allocate(drop, policy="epa"), path := tmp_path / f"{ap_power_mw}.png")
        return imread(path)

    assert abs(picture(100) - picture(100_000)).mean() == pytest.approx(0, abs=1e-4)
