"""The search for the lowest modes at a quasi-momentum, and the state and sectors that it needs."""

from dataclasses import replace

from parbdg.arrays import Array
from parbdg.bdg.bloch.solvers import BlochLinearisation, ComplexBlochSolver, RealBlochSolver
from parbdg.bdg.lowest_modes import LowestModes
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.case import Case
from parbdg.grid.bloch import HALVES, on_halves
from parbdg.physics.problem import Discretisation
from parbdg.states.motions import Motions
from parbdg.states.search import StationaryState


def bloch_folding(case: Case, folded: tuple[bool, ...]) -> tuple[bool, ...]:
    """A mirror turns q into -q, so no axis with a quasi-momentum stays folded."""
    return tuple(fold and axis not in case.bloch_axes for axis, fold in enumerate(folded))


def unfolded(problem: Discretisation, stationary: StationaryState) -> StationaryState:
    """The state on the space that its Bloch modes need."""
    state = stationary.state
    space = problem.space(problem.finest, bloch_folding(problem.case, state.space.folded))
    vector, seeds = (space.receive(state.space.piece(x)) for x in (state.vector, stationary.seeds))
    return StationaryState(replace(state, space=space, vector=vector), seeds)


def with_halves(sectors: list[Sector]) -> list[Sector]:
    """The same sectors for Bloch waves, whose rows are twice as many."""
    channels = {s.channel: replace(s.channel, basis=on_halves(s.channel.basis)) for s in sectors}
    return [replace(sector, channel=channels[sector.channel]) for sector in sectors]


def keeping_quasi_momentum(case: Case, motions: Motions) -> Motions:
    """Only these give labels."""
    axes = set(case.bloch_axes)
    return Motions(
        broken=tuple(filter(axes.isdisjoint, motions.broken)),
        planes=tuple(filter(axes.isdisjoint, motions.planes)),
        mirrors=tuple(axis for axis in motions.mirrors if axis not in axes),
        with_spin=(),
    )


class BlochSpectrum(LowestModes):
    """Its state is `unfolded`, and its sectors are `with_halves`."""

    linearisation = BlochLinearisation
    real_solver = RealBlochSolver
    complex_solver = ComplexBlochSolver

    def _expected_modes(self, index: int) -> int:
        """With those of -q."""
        return 2 * super()._expected_modes(index)

    def spinors(self, index: int) -> Array:
        if self.stationary.state.is_complex:
            return super().spinors(index)
        return self.sectors[index].channel.basis[::HALVES, ::HALVES] + 0j

    def negative_directions(self) -> int:
        """Of the Hessian at q. Each is a complex field, which the eigensolvers count twice."""
        return super().negative_directions() // HALVES

    def accounted_directions(self) -> int:
        """Those of them that the modes of q and of -q explain."""
        lacking = self.of_all_groups({i: solver.unaccounted for i, solver in self.solvers.items()})
        unaccounted = sum(count * len(self.sectors[i].copies) for i, count in lacking.items())
        return (super().negative_directions() - unaccounted) // HALVES

    def fastest_growth(self) -> float:
        """The largest growth rate among the modes of q and of -q that oscillate as they grow."""
        frequencies = [
            solver.eigensolver.modes.omega
            for solver in self.solvers.values()
            if isinstance(solver, ComplexBlochSolver)
        ]
        rates = [omega.imag[omega.real > 0].max(initial=0) for omega in frequencies]
        return float(self.world.max(max(rates, default=0.0)))
