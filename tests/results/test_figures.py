import pytest

from spinetrack.results import figures

ROLES = "neighbours (n = 125)", "rest (n = 1900)", "tagged (n = 12)"
GROUPS = tuple(f"trained for {days} days, then rested (n = 6, some saturated)" for days in range(4))


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("names", [("a", "b"), ROLES, GROUPS])
def test_a_legend_is_whole_and_leaves_the_plot_its_width(names, fitted):
    def draw(axes):
        for name in names:
            figures.plot_with_error(axes, [0, 1], [1, 2], [0.1, 0.1], "black", name)
        figures.label_axes(axes, "Time (d)", "Size")
        figures.place_legend(axes, "Mean ± SEM")

    figure = figures.lay_out_plot(draw, fitted=fitted)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    legend = axes.get_legend().get_window_extent().transformed(figure.transFigure.inverted())
    assert legend.x1 <= 1.001
    assert legend.y1 <= 1.001
    assert legend.y0 >= axes.get_position().y1 - 0.001
    assert axes.get_position().width > 0.8
