from cfml.support.plotting import cdf_figure


def test_a_legend_below_a_narrow_figure_takes_no_room_from_its_plot():
    heights = []
    for count in (1, 12):
        figure = cdf_figure({f"an entry with a long name {n}": [0, 1] for n in range(count)}, "SE")
        figure.draw_without_rendering()
        heights.append(figure.axes[0].get_position().height * figure.get_figheight())
    assert heights[1] > 0.9 * heights[0]
