import io
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ifsens.datasets import load_lalonde
from ifsens.errors import InputTypeError
from ifsens.independence import Graph, discover


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(ax):
    return {text.get_text(): text for text in ax.texts}


def pixels(spec):
    figure = Graph(spec).plot().figure
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())


def test_tiers_run_downwards_and_nothing_hides_a_node():
    tiers = [
        ["age", "black"],
        ["educ", "married", "nodegr", "re74", "u74"],
        ["re75", "u75", "re78"],
    ]
    found = discover(load_lalonde()[sum(tiers, [])], tiers)
    ax = found.plot()
    ax.figure.canvas.draw()
    texts = labels(ax)
    heights = [[texts[name].get_position()[1] for name in tier] for tier in tiers]
    assert min(heights[0]) > max(heights[1]) and min(heights[1]) > max(heights[2])
    assert {"Tier 1", "Tier 2", "Tier 3"} < set(texts)
    boxes = [texts[name].get_bbox_patch().get_window_extent() for name in found.graph.nodes]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    arrows = [patch for patch in ax.patches if hasattr(patch, "get_arrowstyle")]
    assert len(arrows) == len(found.graph.edges)
    for arrow in arrows:
        path = ax.transData.transform_path(arrow.get_path())
        points = np.vstack([curve(np.linspace(0, 1, 30)) for curve, _ in path.iter_bezier()])
        assert not any(box.padded(-2).count_contains(points) for box in boxes)


def test_each_kind_of_edge_looks_different():
    symbols = ["->", "<-", "<->", "--", "o->", "<-o", "o-o", "o--"]
    pictures = [pixels(f'a [pos="0,0"]; b [pos="1,0"]; a {symbol} b') for symbol in symbols]
    assert not any(np.array_equal(a, b) for a, b in combinations(pictures, 2))


def test_positions_and_latents_are_drawn_on_the_given_axes():
    _, ax = plt.subplots()
    assert Graph('u [latent,pos="2,0"]; a [pos="0,1"]; u -> a').plot(ax) is ax
    u, a = labels(ax)["u"], labels(ax)["a"]
    assert np.all(np.greater(u.get_position(), a.get_position()))
    assert u.get_bbox_patch().get_linestyle() != a.get_bbox_patch().get_linestyle()
    with pytest.raises(InputTypeError, match="ax must be"):
        Graph("a").plot("left")


@pytest.mark.parametrize("spec", [r"`$\frac$` o-> b", "a", 'a [pos="1,1"]; b [pos="1,1"]; a o-o b'])
def test_odd_graphs_can_be_saved(spec):
    ax = Graph(spec).plot()
    ax.figure.savefig(io.BytesIO(), format="svg", bbox_inches="tight")
    assert set(labels(ax)) == set(Graph(spec).nodes)
