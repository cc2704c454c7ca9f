"""The BdG equations as the paper writes them, sharing no code with the solver."""

from functools import reduce

import numpy as np
import scipy.linalg
from scipy.special import erfcx


def spin_matrices(count):
    m = (count - 1) / 2 - np.arange(count)
    raising = np.diag([np.sqrt(k * (count - k)) for k in range(1, count)], 1)
    return [(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)]


def outer(left, right):
    return left[:, None] * right[None]


def pointwise_a_and_b(model, phi):
    """The complex matrices of A and B at every point, without the trap and mu."""
    phi, spin = phi.astype(complex), spin_matrices(len(phi))
    per_point = (..., *[None] * (phi.ndim - 1))
    identity, density = np.eye(len(phi))[per_point], np.sum(abs(phi) ** 2, axis=0)
    spinor = model.kind.startswith("spin")
    beta = np.full((len(phi),) * 2, model.beta_n) if spinor else np.atleast_2d(model.beta)
    stiffness = beta[per_point] + 1.5 * model.lhy * np.sqrt(density)
    a = identity * (np.tensordot(beta, abs(phi) ** 2, 1) + model.lhy * density**1.5)
    a = a + stiffness * outer(phi, phi.conj())
    a += (model.rabi * spin[0] + model.detuning * spin[2])[per_point]
    b = stiffness * outer(phi, phi)
    if spinor:
        a += model.q * spin[2][per_point] ** 2
        for matrix in spin:
            turned = np.tensordot(matrix, phi, 1)
            along = np.sum(phi.conj() * turned, axis=0)
            a += model.beta_s * (matrix[per_point] * along + outer(turned, turned.conj()))
            b += model.beta_s * outer(turned, turned)
    if model.kind == "spin2":
        singlet = np.diag([1, -1, 1, -1, 1])[::-1] / np.sqrt(5)
        reversed_phi = np.tensordot(singlet, phi, 1)
        a += 2 * model.beta_p * outer(reversed_phi.conj(), reversed_phi)
        b += model.beta_p * singlet[per_point] * np.sum(phi * reversed_phi, axis=0)
    return a, b


class Equations:
    """A and B around a result's ground state."""

    def __init__(self, result):
        self.result, self.phi = result, result.ground.phi
        self.spacings = [axis[1] - axis[0] for axis in result.axes]
        self.volume = np.prod(self.spacings)
        waves = [
            2 * np.pi * np.fft.fftfreq(len(x), h)
            for x, h in zip(result.axes, self.spacings, strict=True)
        ]
        self.k = np.meshgrid(*waves, indexing="ij", sparse=True)
        self.x = np.meshgrid(*result.axes, indexing="ij", sparse=True)
        self.a, self.b = pointwise_a_and_b(result.case.model, self.phi)
        own = result.ground.component_potentials
        for m, mu in enumerate(result.ground.mu):
            self.a[m, m] += result.ground.potential - mu + (0 if own is None else own[m])
        self.masses = np.reshape(result.case.model.masses, (-1, *[1] * len(self.k)))
        self.dipolar = self._dipolar_parts(result.case) if result.case.dipoles else []
        for matrix, symbol in self.dipolar:
            potential = self.spectral(
                np.sum(self.phi.conj() * np.tensordot(matrix, self.phi, 1), 0), symbol
            )
            self.a += np.multiply.outer(matrix, potential.real)

    def _dipolar_parts(self, case):
        """Each density's matrix and its kernel, in the closed form for a periodic plane."""
        dipoles, (kx, ky) = case.dipoles, self.k
        assert dipoles.periodic == (True, True)
        k, n, (length,) = np.hypot(kx, ky), dipoles.direction, dipoles.tight_length
        in_plane = 3 * np.sqrt(np.pi / 2) * k * length * erfcx(k * length / np.sqrt(2))
        # The Nyquist waves have no sign.
        cross = np.prod(np.broadcast_arrays(*(c * (abs(c) < abs(c).max()) for c in self.k)), axis=0)
        along = ((n[0] * kx) ** 2 + (n[1] * ky) ** 2 + 2 * n[0] * n[1] * cross) / (k**2 + (k == 0))
        symbol = dipoles.beta * (n[2] ** 2 * (3 - in_plane) + along * in_plane - 1)
        if not case.model.kind.startswith("spin"):
            return [(np.diag(dipoles.moments), symbol)]
        return [
            (f, w * symbol)
            for f, w in zip(spin_matrices(len(self.phi)), (-0.5, -0.5, 1), strict=True)
        ]

    def _exchange(self, field, conjugate):
        total = 0
        for matrix, symbol in self.dipolar:
            turned = self._spread(np.tensordot(matrix, self.phi, 1), field)
            total += turned * self.spectral(
                np.sum((turned.conj() if conjugate else turned) * field, 0), symbol
            )
        return total

    def _spread(self, values, field):
        """A field may be a stack, with the shape (components, stack, *grid)."""
        return values[:, None] if field.ndim > self.phi.ndim else values

    def spectral(self, field, symbol):
        axes = tuple(range(-len(self.k), 0))
        return np.fft.ifftn(symbol * np.fft.fftn(field, axes=axes), axes=axes)

    def apply_a(self, field):
        kinetic = self.spectral(field, reduce(np.add, [k**2 / 2 for k in self.k]))
        kinetic /= self._spread(self.masses, field)
        pointwise = np.einsum("ij...,j...->i...", self.a, field)
        return kinetic + pointwise + self._exchange(field, True) + self._moving(field)

    def _moving(self, field):
        """Rotation and spin-orbit coupling. The Nyquist waves and the box's edge have no sign."""
        case, total = self.result.case, 0
        if not (case.model.spin_orbit or case.trap.rotation):
            return 0
        momenta = [self.spectral(field, k * (abs(k) < abs(k).max())) for k in self.k]
        for row, momentum in zip(case.model.spin_orbit or (), momenta, strict=False):
            total += np.tensordot(np.tensordot(row, spin_matrices(len(field)), 1), momentum, 1)
        if case.trap.rotation:
            x, y = (line * (line > line.min()) for line in self.x[:2])
            total -= case.trap.rotation * (x * momenta[1] - y * momenta[0])
        return total

    def apply_b(self, field):
        return np.einsum("ij...,j...->i...", self.b, field) + self._exchange(field, False)

    def residual(self, mode):
        u, v, omega = mode.u, mode.v, complex(mode.omega, mode.growth_rate)
        upper = self.apply_a(u) + self.apply_b(v) - omega * u
        lower = -self.apply_b(u.conj()).conj() - self.apply_a(v.conj()).conj() - omega * v
        return np.linalg.norm([upper, lower]) / ((1 + abs(omega)) * np.linalg.norm([u, v]))

    def _matrices(self):
        size = self.phi.size
        units = np.eye(size).reshape(size, *self.phi.shape).swapaxes(0, 1)
        return (
            apply(units).swapaxes(0, 1).reshape(size, size).T
            for apply in (self.apply_a, self.apply_b)
        )

    def complex_spectrum(self, zero):
        """One omega + i growth for each pair or quartet, by modulus, and the Krein signs."""
        a, b = self._matrices()
        hessian = np.block([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]])
        real, imaginary = np.split(hessian, 2)
        rates, vectors = scipy.linalg.eig(np.vstack([imaginary, -real]))
        omega = np.where(abs(rates.imag) > 1e-7, rates.imag, 0) + 0j
        omega += 1j * np.where(abs(rates.real) > 1e-7, rates.real, 0)
        energies = np.sum(vectors.conj() * (hessian @ vectors), axis=0).real
        kept = np.flatnonzero((omega.real >= 0) & (omega.imag >= 0) & (abs(omega) > zero))
        kept = kept[np.argsort(abs(omega[kept]))]
        return omega[kept], np.where(omega.imag > 0, 0, np.sign(energies))[kept]

    def dense(self):
        """H+ and H- as matrices."""
        a, b = self._matrices()
        assert max(abs(a.imag).max(), abs(b.imag).max()) < 1e-10
        return (a + b).real, (a - b).real

    def dense_frequencies(self):
        """All frequencies, zeros included. Fails if the state is no minimum."""
        plus, minus = self.dense()
        values, vectors = np.linalg.eigh(minus)
        assert values[0] > -1e-9, "H- is negative"
        # f is orthogonal to the nullspace of H-, and H+ need only be positive there.
        values, vectors = values[values > 1e-11], vectors[:, values > 1e-11]
        curvatures, directions = np.linalg.eigh(vectors.T @ plus @ vectors)
        assert curvatures[0] > -1e-9, "H+ is negative"
        root = directions * np.sqrt(np.where(curvatures > 1e-11, curvatures, 0))
        return scipy.linalg.svdvals(np.sqrt(values)[:, None] * root)[::-1]

    def overlaps(self):
        """The integrals of u_k u_l - v_k v_l and of u_k v_l - v_k u_l."""
        u, v = (np.array([getattr(m, name).ravel() for m in self.result.modes]) for name in "uv")
        # In this form the large u and v of a soft mode do not cancel.
        products = (u + v) @ (u - v).T * self.volume
        return (products + products.T) / 2, (products.T - products) / 2


def assert_solves_bdg(result):
    """Residuals and bi-orthonormality of the stored modes."""
    equations = Equations(result)
    assert max(map(equations.residual, result.modes)) <= result.case.solver.tolerance
    if result.ground.stability != "minimum" or np.iscomplexobj(result.ground.phi):
        return
    norms, cross = equations.overlaps()
    np.testing.assert_allclose(norms, np.eye(len(norms)), atol=1e-8)
    np.testing.assert_allclose(cross, 0, atol=1e-8)


def assert_matches_dense(result, zero=1e-7):
    """No mode is missing, doubled or wrong."""
    omega = Equations(result).dense_frequencies()
    expected = omega[omega > zero][: result.case.solver.modes]
    np.testing.assert_allclose(result.omega, expected, rtol=1e-9, atol=1e-8)
    assert_solves_bdg(result)


def assert_matches_complex(result, zero=1e-4, tolerance=1e-7):
    """The lowest modes, and every one that grows or has negative energy."""
    equations = Equations(result)
    omega, krein = equations.complex_spectrum(zero)
    listed = (np.arange(len(omega)) < result.case.solver.modes) | (krein < 1)
    found = result.omega + 1j * result.growth_rate
    np.testing.assert_allclose(found, omega[listed], rtol=0, atol=tolerance)
    assert sorted(result.krein) == sorted(krein[listed])
    assert result.ground.negative_directions == result.ground.accounted_directions
    assert max(map(equations.residual, result.modes)) <= 1.01 * result.case.solver.tolerance
