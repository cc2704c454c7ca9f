"""Results as text."""

from collections.abc import Sequence

from parbdg.parallel.resources import format_bytes
from parbdg.parallel.timing import Profile
from parbdg.storage.result import Result


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(c.rjust(w) for c, w in zip(row, widths, strict=True)) for row in rows
    )


def _numbers(values: Sequence[float], digits: int) -> str:
    return "  ".join(f"{value:.{digits}f}" for value in values)


def _ground_lines(result: Result) -> list[tuple[str, str]]:
    ground, units = result.ground, result.case.units
    grid = " x ".join(str(len(axis)) for axis in result.axes)
    lines = [
        ("ground state", f"{ground.phase}, on {grid} points, residual {ground.residual:.1e}"),
        ("energy", f"{ground.energy:.12f}"),
        ("by term", "  ".join(f"{k} {v:.6f}" for k, v in sorted(ground.energy_terms.items()))),
        ("mu", _numbers(ground.mu.tolist(), 12)),
        ("populations", _numbers(ground.populations.tolist(), 9)),
        ("rms size", _numbers(ground.rms_size.tolist(), 6)),
    ]
    if ground.contrast:
        bound = f"superfluid fraction at most {ground.superfluid_fraction:.3g}"
        lines.append(
            ("modulation", f"{ground.peaks} peaks, contrast {ground.contrast:.4f}, {bound}")
        )
    if units:
        lines.append(("energy / h", f"{ground.energy * units.hertz:.6f} Hz"))
        lines.append(("mu / h", _numbers((ground.mu * units.hertz).tolist(), 6) + " Hz"))
        lines.append(
            ("rms size", _numbers((ground.rms_size * units.micrometres).tolist(), 4) + " um")
        )
    if result.f_sum_shares:
        lines.append(("virial", f"{ground.virial:.1e}"))
        shares = sorted(result.f_sum_shares.items())
        lines.append(("f-sum share", "  ".join(f"{name} {share:.6f}" for name, share in shares)))
    return lines


def result_text(result: Result) -> str:
    modes, units = result.modes, result.case.units
    columns = {"mode": [str(m.number) for m in modes], "omega": [f"{m.omega:.12f}" for m in modes]}
    if units:
        columns["Hz"] = [f"{m.omega * units.hertz:.6f}" for m in modes]
    columns |= {
        "residual": [f"{m.residual:.1e}" for m in modes],
        "grid error": [f"{m.error:.0e}" for m in modes],
        "branch": [m.branch for m in modes],
        "parity": [m.letters for m in modes],
        "multiplet": [str(m.multiplet) for m in modes],
    }
    if any(m.angular_momentum is not None for m in modes):
        columns["l"] = [
            "-" if m.angular_momentum is None else str(m.angular_momentum) for m in modes
        ]
    columns["depletion"] = [f"{m.depletion:.2e}" for m in modes]
    ground = "\n".join(f"{name:14}{text}" for name, text in _ground_lines(result))
    return f"{ground}\n\n{aligned([list(columns), *zip(*columns.values(), strict=True)])}"


def timing_text(profile: Profile, peaks: Sequence[int]) -> str:
    def seconds(times: dict[str, float]) -> str:
        return ", ".join(f"{name} {value:.2f} s" for name, value in times.items())

    return (
        f"time by phase: {seconds(profile.phases)}\n"
        f"of which: {seconds(profile.kernels)}\n"
        f"peak memory: {format_bytes(max(peaks))} on one rank, "
        f"{format_bytes(sum(peaks))} on all {len(peaks)}"
    )
