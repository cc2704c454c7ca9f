"""Walking solitons or vortices uphill, to where they rest, by predictor and corrector steps.

Newton's method fails on that way: it bends, and the grid's pinning fakes its curvature.
"""

from parbdg.arrays import Array, flatten
from parbdg.states.energy import Energy, Iterate, Watch
from parbdg.states.newton import IN_A_VALLEY
from parbdg.states.newton_steps import LOOSEST_FORCING, indefinite_step

# A stride of this length moves a core by a part of its width, and so many cross a cloud.
_FIRST_STRIDE, _MOST_STRIDES = 0.1, 60
# It is halved at each turn. At this length the walk has closed in on the top.
_SHORTEST_STRIDE = _FIRST_STRIDE / 20
# Enough to stay near the ridge. Newton's method finishes.
_CORRECTIONS = 2


def along_ridge(energy: Energy, vector: Array, watch: Watch) -> Array:
    """The vector of least residual on the way."""

    def uphill(iterate: Iterate, fixed: Array | None = None) -> Array:
        aim = LOOSEST_FORCING * iterate.state.residual
        return indefinite_step(energy, iterate, aim, watch, fixed, uphill_below=energy.scale)

    iterate = energy.evaluate(vector)
    best = iterate.state
    stride = _FIRST_STRIDE
    last_direction = None
    for _ in range(_MOST_STRIDES):
        state = iterate.state
        watch(state)
        if not (state.residual > IN_A_VALLEY * energy.scale and stride > _SHORTEST_STRIDE):
            break
        direction = uphill(iterate)
        direction /= energy.length(direction)
        # The first round only corrects, since the start does not lie on the ridge yet.
        if last_direction is not None:
            if energy.space.dot(direction, last_direction) < 0:
                stride /= 2
            iterate = energy.evaluate(state.vector + stride * direction)
        for _ in range(_CORRECTIONS):
            correction = uphill(iterate, fixed=flatten(direction[None]))
            iterate = energy.evaluate(iterate.state.vector + energy.shortened(correction, stride))
        last_direction = direction
        if iterate.state.residual < best.residual:
            best = iterate.state
    return best.vector
