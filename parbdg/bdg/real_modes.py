"""The definite eigensolver's pairs as finished modes: u = (f + g) / 2 and v = (f - g) / 2."""

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.modes import Eigenvalue, SectorModes, Terms, multiplets_of
from parbdg.bdg.nullspace.larmor import LarmorModes
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.eigen.blocks import combine
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.pairs import F, G

# A mode that is given as omega = 0 has a residual of about this share of the tolerance.
_RESIDUAL_OF_A_LOST_MODE = 0.3
# A lift changes a frequency noticeably if an energy is less than this many times the lift.
_FEELS_THE_LIFT = 100


class RealModes(SectorModes):
    """The locked pairs, and then the soft Larmor modes. None is copied: they may fill the memory.

    If the eigensolver's operators are lifted by a `shift`, these are the true operators' modes.
    """

    def __init__(
        self,
        hessian: SectorHessian,
        around: Linearisation,
        eigensolver: BlockSolver,
        larmor: LarmorModes,
        shift: float,
    ) -> None:
        super().__init__(hessian, around)
        self.basis = self.sector.channel.basis
        self._solver = eigensolver
        self._larmor = larmor
        self._shift = shift
        self._sides = eigensolver.deflation.sides
        self._measure_all()

    def _measure_all(self) -> None:
        count = len(self._solver.omega) + len(self._larmor.omega)
        self._balance = np.ones(count)
        """A mode has this times the stored f, and the stored g over it."""
        self.eigenvalues = self._measure(np.arange(count))

    def _stored(self, number: int) -> tuple[Array, Array]:
        """f and g as views of one row."""
        blocks, locked = [self._solver.f, self._solver.g], len(self._solver.omega)
        if number >= locked:
            blocks, number = self._larmor.pairs, number - locked
        return blocks[F][number : number + 1], blocks[G][number : number + 1]

    def _measure(self, numbers: Array) -> list[Eigenvalue]:
        squares = [[np.vdot(row, row) for row in self._stored(number)] for number in numbers]
        return list(map(self._eigenvalue, numbers, self.space.team.agreed_sum(squares)))

    def _eigenvalue(self, number: int, squares: Array) -> Eigenvalue:
        """`squares` are f . f and g . g."""
        solver, (f, g) = self._solver, self._stored(number)
        is_locked = number < len(solver.omega)
        if is_locked:
            omega, residual = solver.omega[number], solver.residual[number]
        else:
            omega = self._larmor.omega[number - len(solver.omega)]
            (residual,) = solver.true_residual(np.array([omega]), f, g)
        stiffness, uncertainty = omega * squares.sum(), 0.0
        if is_locked and self._shift:
            omega, residual, uncertainty = self._lower(number, squares)
        return Eigenvalue(
            omega=float(omega),
            growth_rate=0.0,
            krein=1,
            residual=float(residual),
            stiffness=float(stiffness),
            uncertainty=float(uncertainty),
        )

    def _lower(self, number: int, squares: Array) -> tuple[float, float, float]:
        """Balance a lifted pair for the true operators. Returns omega, residual and uncertainty."""
        dot, (f, g) = self.space.dot, self._stored(number)
        lifted_omega = self._solver.omega[number]
        f_image, g_image = self.hessian.operators[F](f), self.hessian.operators[G](g)
        energies = np.array([dot(f, f_image), dot(g, g_image)])
        if np.any(energies < self.around.unresolved * squares):
            # The frequency is lost in rounding. As it tends to 0, the longer vector grows.
            omega = 0.0
            goal = _RESIDUAL_OF_A_LOST_MODE * self.around.tolerance
            growth = np.sqrt(max(1.0, lifted_omega / goal))
            balance = growth if squares[F] > squares[G] else 1 / growth
        else:
            omega = np.sqrt(energies.prod())
            balance = (energies[G] / energies[F]) ** 0.25
        self._balance[number] = balance
        f, g = f * balance, g / balance
        f_error = f_image * balance - omega * g
        g_error = g_image / balance - omega * f
        error = np.sqrt((dot(f_error, f_error) + dot(g_error, g_error)) / (dot(f, f) + dot(g, g)))
        is_soft = np.any(energies < _FEELS_THE_LIFT * self._shift * squares)
        return omega, error / (1 + omega), lifted_omega - omega if is_soft else 0.0

    def _fields(self, number: int) -> list[Array]:
        shape = (self.sector.channel.width, *self.space.shape)
        return [row.reshape(shape) for row in self._stored(number)]

    def amplitudes(self, number: int) -> Array:
        f, g = self._fields(number)
        if self._sides == 1:
            return f[None]
        balance = self._balance[number]
        pair = np.empty((2, *f.shape))
        np.multiply(f, balance / 2, out=pair[0])
        half_g = g * (0.5 / balance)
        np.subtract(pair[0], half_g, out=pair[1])
        pair[0] += half_g
        return pair

    def terms(self, number: int) -> tuple[Terms, Terms]:
        f, g = self._fields(number)
        f_weight, g_weight = self._balance[number] / 2, 0.5 / self._balance[number]
        return [(f_weight, f), (g_weight, g)], [(f_weight, f), (-g_weight, g)]

    def multiplets(self) -> list[Array]:
        # Lost frequencies are all given as 0, but only those that are equal when lifted may mix.
        omega = self._solver.omega
        locked = multiplets_of(omega, np.ones(len(omega)), self.around.tolerance)
        return [*locked, *np.arange(len(omega), len(self.eigenvalues))[:, None]]

    def _mix(self, numbers: Array, rotation: Array) -> None:
        solver = self._solver
        for block in (solver.f, solver.g)[: self._sides]:
            combine(solver.team, rotation, block, block, numbers)
        omega = np.sort(solver.omega[numbers])
        bounds = np.abs(rotation) @ solver.residual[numbers] + np.ptp(omega)
        solver.omega[numbers] = omega
        solver.residual[numbers] = bounds
        is_large_grid = bool(self._restricted)
        for number, bound in zip(numbers, bounds, strict=True):
            # Where an application is dear, a bound will do if it is good enough.
            if bound > solver.tolerance or not is_large_grid:
                solver.measure(slice(number, number + 1))
        for number, eigenvalue in zip(numbers, self._measure(numbers), strict=True):
            self.eigenvalues[number] = eigenvalue

    def _scale(self, number: int, phase: complex) -> None:
        if phase.real < 0:
            for row in self._stored(number)[: self._sides]:
                row *= -1

    def repair(self) -> bool:
        if np.all(self._solver.residual <= self._solver.tolerance):
            return False
        for _ in self._solver.repair():
            pass
        self._restricted = {}
        self._measure_all()
        return True
