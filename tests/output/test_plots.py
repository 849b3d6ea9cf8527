import sys

import numpy as np
import pytest

from stops import HeatProblem, SplineSpace, TimeSlabs, domains

plt = pytest.importorskip("matplotlib.pyplot")

DOMAINS = [domains.interval(), domains.plate_with_holes(), domains.box()]


def rising(domain):
    return HeatProblem(SplineSpace(domain, 1), TimeSlabs([0, 1], 1), source=2, initial=1).solve()


def shown(ax):
    return ax.lines[0].get_ydata() if ax.lines else ax.collections[0].get_array()


@pytest.mark.slow
@pytest.mark.parametrize("domain", DOMAINS)
def test_a_plot_shows_the_values_on_the_callers_axes(domain):
    ax = plt.figure().add_subplot(projection="3d" if domain.dim == 3 else None)
    assert rising(domain).plot(0.5, ax=ax, label="T in K") is ax
    ax.figure.canvas.draw()
    labelled = ax if domain.dim == 1 else ax.collections[0].colorbar.ax
    assert (
        np.allclose(shown(ax), 2) and labelled.get_ylabel() == "T in K" and ax.get_xlabel() == "x"
    )


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_domain_shows_its_numbers_and_names(domain):
    ax = domain.plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == list(map(str, range(len(domain.patches))))
    assert {text.get_text() for text in ax.get_legend().get_texts()} == set(domain.boundaries)


@pytest.mark.slow
@pytest.mark.parametrize("domain", DOMAINS[:2])
def test_an_animation_keeps_one_scale(domain, tmp_path):
    rising(domain).animate([0, 1]).save(tmp_path / "film.gif", writer="pillow", dpi=30)
    ax = plt.gcf().axes[0]
    low, high = ax.get_ylim() if domain.dim == 1 else ax.collections[0].get_clim()
    assert np.allclose(shown(ax), 3) and low < 1.001 and high > 2.999


def test_a_3d_domain_needs_3d_axes():
    with pytest.raises(ValueError, match="projection='3d'"):
        domains.box().plot(ax=plt.gca())


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"spacetime-ops\[plot\]"):
        domains.disk().plot()
