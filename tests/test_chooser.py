import re

import matplotlib.pyplot as plt

from replication import show


def frames(draw):
    return re.findall(r'base64,([^"]+)', show.chooser("Slope", [1, 2, 3], draw, start=2)._repr_html_())


def test_one_figure_redrawn_gives_the_frames_of_fresh_ones_and_only_they_are_closed():
    def draw(slope, reuse):
        if reuse and plt.fignum_exists("kept"):
            plt.figure("kept").axes[0].lines[0].set_ydata([0, slope])
        else:
            plt.subplots(num="kept" if reuse else None, layout="none", subplot_kw={"ylim": (0, 3)})[1].plot([0, slope])
        return f"Slope {slope}"

    plt.close("all")
    readers_own = plt.figure()
    with plt.rc_context({"figure.constrained_layout.use": True}):  # as in the book, where it must not come back on
        fresh, redrawn = (frames(lambda slope, reuse=reuse: draw(slope, reuse)) for reuse in (False, True))
    assert fresh == redrawn and len(set(fresh)) == 3
    assert plt.get_fignums() == [readers_own.number]
    plt.close("all")
