"""The outlines of a run's state and modes, taken while all their fields are at hand."""

from parbdg.analysis.assemble import Findings
from parbdg.analysis.axial import summed_on
from parbdg.arrays import Array
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import Axis
from parbdg.storage.outlines import Bins, outlines_of
from parbdg.storage.result_file import output_box


def outline_datasets(bins: Bins, findings: Findings) -> dict[str, Array]:
    """By their paths in the result file. Collective."""
    team, space = findings.problem.team, findings.state.space
    axes, fields = findings.problem.axes, findings.state_and_amplitudes()
    if isinstance(space, AxialSpace):
        # More points than bins would only cost time.
        across = Axis(min(axes[0].points, 2 * (bins.counts[0] // 2)), axes[0].half_width)
        axes = (across, across, *axes[2:])
        fields = summed_on(across, space, fields)
    box = output_box(tuple(axis.points for axis in axes), team)
    (phi,) = fields["ground/phi"]
    pairs = zip(fields["modes/u"], fields["modes/v"], strict=True)
    amplitudes = ((u.values(team, box), v.values(team, box)) for u, v in pairs)
    coordinates = [axis.coordinates for axis in axes]
    return outlines_of(bins, team, coordinates, box, phi.values(team, box), amplitudes).datasets()
