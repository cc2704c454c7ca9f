"""The nearest minimum: a descent, finished by Newton's method."""

from parbdg.arrays import Array
from parbdg.states.descent import descend
from parbdg.states.energy import Energy, State, Watch
from parbdg.states.newton import MINIMUM, Newton

# From this residual on, in units of the energy scale, Newton's method needs two or three steps.
_NEWTON_FROM = 1e-5
# Each further handover is this many times closer, so that the last of these is at rounding.
_CLOSER, _MOST_HANDOVERS = 100, 6


def minimise(energy: Energy, vector: Array, goal: float, most_steps: int, watch: Watch) -> State:
    """To a residual of `goal` or of rounding, if `most_steps` allow. The caller checks that."""
    handover = _NEWTON_FROM * energy.scale
    for _ in range(_MOST_HANDOVERS):
        iterate = descend(energy, vector, max(goal, handover), most_steps, watch)
        state = iterate.state
        has_arrived = state.residual <= energy.attainable(state, handover)
        if goal >= handover or not has_arrived:
            return state
        state = Newton(energy, MINIMUM, watch).converge(iterate, goal)
        if state.residual <= energy.attainable(state, goal):
            return state
        # Newton's method has stalled, so the valley is flat or bends: come closer first.
        vector = state.vector
        handover = min(handover, state.residual) / _CLOSER
    return state
