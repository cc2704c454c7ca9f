"""Where the model that follows from a [lab] table may not be the experiment's."""

from collections.abc import Iterator

from parbdg.analysis.ground import GroundObservables
from parbdg.case import Case, Lab, Spin2
from parbdg.case.lab.unit_slips import unit_warnings

# The share of the Zeeman energy of m = 2 that q may miss, if that is below the trap frequency too.
_MISSED_ZEEMAN = 1e-2


def _reduction(case: Case, lab: Lab, observed: GroundObservables) -> Iterator[str]:
    frequency = observed.mean_field * lab.units.hertz
    if lab.tight_hz and frequency >= min(lab.tight_hz):
        yield (
            f"the peak interaction energy over h, {frequency:.4g} Hz, is not below lab.tight_hz = "
            f"{min(lab.tight_hz):g} Hz, so the cloud is not {case.dimension}D. Raise lab.tight_hz, "
            "or solve in more dimensions"
        )


def _rubidium_phase(model: Spin2, lab: Lab, observed: GroundObservables) -> Iterator[str]:
    """The built-in lengths of Rb-87 give beta_p = 4e-4 beta_n, and its sign is not known."""
    has_own_lengths = any(length is not None for length in (lab.a0, lab.a2, lab.a4))
    if lab.species != "Rb-87" or has_own_lengths or observed.phase == "ferromagnetic":
        return
    # Singlet pairs change the energy per atom by up to beta_p n / 10. A larger q overrules them.
    singlet_energy = model.beta_p / model.beta_n * observed.mean_field / 10
    if observed.phase == "cyclic" or abs(model.q) < singlet_energy:
        yield (
            "the phase hangs on the built-in F = 2 scattering lengths of Rb-87, which favour the "
            "cyclic state by a hair: 7 a0 - 10 a2 + 3 a4 is only +0.25 Bohr radii. Klausen, Bohn "
            "and Greene (2001) predict a nematic state. Give lab.a0, lab.a2 and lab.a4"
        )


def _strong_field(model: Spin2, lab: Lab) -> Iterator[str]:
    hyperfine, hertz = lab.atoms[0].hyperfine, lab.units.hertz
    if not (hyperfine and lab.field_gauss):
        return
    missed = hyperfine.beyond_quadratic_hz(lab.field_gauss)
    if missed > min(_MISSED_ZEEMAN * 4 * abs(model.q) * hertz, hertz):
        yield (
            f"at lab.field_gauss = {lab.field_gauss:g}, F = 2 needs more than the quadratic Zeeman "
            f"energy q: the levels m = +2 and -2 are off by up to {missed:.3g} Hz. Add what they "
            "lack with trap.component_potentials, or lower the field"
        )


def lab_warnings(case: Case, observed: GroundObservables) -> Iterator[str]:
    if case.lab is None:
        return
    yield from unit_warnings(case.lab)
    yield from _reduction(case, case.lab, observed)
    if isinstance(case.model, Spin2):
        yield from _rubidium_phase(case.model, case.lab, observed)
        yield from _strong_field(case.model, case.lab)
