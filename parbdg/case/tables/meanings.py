"""What the keys stand for, in the words and the TeX of an axis label."""

import re

from parbdg.arrays import AXIS_NAMES

# By a key's last word. These are in the solver's units.
_QUANTITIES = {
    "beta": r"interaction $\beta$",
    "beta_n": r"density interaction $\beta_n$",
    "beta_s": r"spin interaction $\beta_s$",
    "beta_p": r"singlet interaction $\beta_p$",
    "q": "quadratic Zeeman energy $q$",
    "rabi": "Rabi coupling",
    "detuning": "detuning",
    "spin_orbit": "spin-orbit coupling",
    "lhy": "Lee-Huang-Yang coefficient",
    "gamma": r"trap frequency $\gamma$",
    "rotation": r"rotation $\Omega$",
    "velocity": "velocity of the frame",
    "half_width": "half width of the box",
    "tight_length": "length of the frozen axes",
    "up_to": "highest frequency sought",
}
_WITH_UNITS = {
    "magnetization": r"magnetization per atom ($\hbar$)",
    "points": "grid points",
    "modes": "number of modes",
    "quasi_momentum": r"quasi-momentum $q$ ($\pi$ / length of the cell)",
    "masses": "relative mass",
    "moments": "relative moment",
    "direction": "direction of the dipoles",
    "mass": "atomic mass (u)",
    "trap_hz": "trap frequency (Hz)",
    "tight_hz": "frequency of the frozen axes (Hz)",
    "field_gauss": "magnetic field (G)",
    "q_hz": "quadratic Zeeman energy $q/h$ (Hz)",
    "rabi_hz": "Rabi frequency (Hz)",
    "detuning_hz": "detuning (Hz)",
    "rotation_hz": r"rotation $\Omega/2\pi$ (Hz)",
    "velocity_um_per_ms": "velocity of the frame (µm/ms)",
    "up_to_hz": "highest frequency sought (Hz)",
    "half_width_um": "half width of the box (µm)",
    "scattering_length": "scattering length (Bohr radii)",
    "a_dd": "dipolar length (Bohr radii)",
    **{f"a{spin}": f"scattering length $a_{spin}$ (Bohr radii)" for spin in "024"},
}
_PER_AXIS = (
    "gamma",
    "half_width",
    "points",
    "direction",
    "velocity",
    "quasi_momentum",
    "trap_hz",
    "half_width_um",
    "velocity_um_per_ms",
)


def key_meaning(key: str, own_units: str) -> str:
    """The quantity that a dotted key sets, with its unit. `own_units` names the solver's."""
    path, *indices = re.findall(r"[\w.]+", key.lower()) or [""]
    table, _, word = path.rpartition(".")
    if table == "parameters":
        return word
    text = _WITH_UNITS.get(word, word.replace("_", " "))
    if word in _QUANTITIES:
        kind = "dipolar " if path == "dipoles.beta" else ""
        text = f"{kind}{_QUANTITIES[word]} ({own_units})"
    if word in _PER_AXIS and indices in (["0"], ["1"], ["2"]):
        entry = f" along ${AXIS_NAMES[int(indices[0])]}$"
    else:
        entry = "".join(f"[{index}]" for index in indices)
    name, bracket, unit = text.partition(" (")
    return name + entry + bracket + unit
