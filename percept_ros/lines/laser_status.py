"""Says in words what line extraction has found out about a laser, for diagnostics and reports."""

from typing import NamedTuple

from percept_ros.lines.deskewing.stamp_position import NAMED_POSITIONS
from percept_ros.lines.sweep import SweepCorrector

# The values below were chosen, not fitted to data.
# A stated end-point error is too small if the measured one exceeds this multiple of it, plus this
# margin (m). The measurement varies by less than that from place to place.
_MAX_ENDPOINT_RATIO = 1.5
_ENDPOINT_MARGIN = 0.001
# It is a problem if the motion is unknown in more than this many sweeps, which are either recent or
# more than this fraction of all.
_MAX_UNKNOWN_SWEEPS = 10
_MAX_UNKNOWN_FRACTION = 0.1


class LaserStatus(NamedTuple):
    """What is known of a laser's errors and timing."""

    facts: dict[str, str]
    """Short texts, by the name of what they describe."""
    problems: list[str]
    """Reasons why the covariances may be too small."""


def laser_status(corrector: SweepCorrector) -> LaserStatus:
    """Describes the laser whose scans `corrector` has had. Another thread may be using it."""
    facts = {"end-point error": _endpoint_text(corrector), "sweep": _sweep_text(corrector)}
    problems = []
    stated = corrector.extractor.parameters.endpoint_std
    measured = corrector.extractor.endpoint_estimator.std
    if stated and measured > _MAX_ENDPOINT_RATIO * stated + _ENDPOINT_MARGIN:
        problems.append(
            f"endpoint_std is {stated:g} m, but walls that were seen again are off by "
            f"{measured:.4f} m, so the covariances are too small: raise it, or "
            "set it to 0 to estimate it"
        )
    if (mounting := corrector.tracker.mounting) != corrector.tracker.stated_mounting:
        side = "upside down" if mounting.upside_down else "upright"
        facts["mounting"] = (
            f"the laser moves as if {side} with a yaw of {mounting.yaw:.2f} rad on the base, "
            "and is deskewed accordingly"
        )
    sources = corrector.tracker.motion_sources
    if total := sources.total():
        facts["motion in sweeps"] = (
            f"{sources['scans']} from the scans, {sources['odometry']} from odometry, "
            f"{sources['unknown']} unknown"
        )
    recent = corrector.tracker.recent_sources.copy()
    often_unknown = sources["unknown"] > max(_MAX_UNKNOWN_SWEEPS, _MAX_UNKNOWN_FRACTION * total)
    if often_unknown or recent.count("unknown") > _MAX_UNKNOWN_SWEEPS:
        problems.append(
            f"{sources['unknown']} of {total} scans were not deskewed, so their lines may be bent: "
            "neither matching them with the scan before nor odometry gave a usable motion"
        )
    return LaserStatus(facts, problems)


def _endpoint_text(corrector: SweepCorrector) -> str:
    estimator = corrector.extractor.endpoint_estimator
    measured = f"{1000 * estimator.std:.1f} mm, measured on {estimator.pair_total} pairs of walls"
    if stated := corrector.extractor.parameters.endpoint_std:
        return f"{1000 * stated:.1f} mm, stated" + (f" ({measured})" if estimator.measured else "")
    if estimator.measured:
        return measured
    return "not measured until walls are seen from several places; the covariances cover only noise"


def _sweep_text(corrector: SweepCorrector) -> str:
    p, duration, timing = (
        corrector.extractor.parameters,
        corrector.tracker.duration,
        corrector.tracker.timing,
    )
    if p.deskew == "none":
        return "not corrected, since deskew is none"
    found = "measured" if corrector.tracker.is_timing_confirmed else "assumed"
    if not duration:
        return f"all beams at once ({found})"
    order = "in the order listed" if duration > 0 else "in reverse order"
    found = found if p.deskew == "auto" else "stated"
    position = timing.stamp_position(duration, p)
    names = {value: f"the {name}" for name, value in NAMED_POSITIONS.items()}
    if p.stamp_position in NAMED_POSITIONS:
        stamp_found = "stated"
    else:
        stamp_found = "measured" if timing.stamp_estimator.is_measured else "assumed"
    return (
        f"{1000 * abs(duration):.0f} ms, beams {order} ({found}), "
        f"stamped at {names.get(position, f'{position:.0%}')} ({stamp_found})"
    )
