"""Parameters of visual odometry."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class OdometryParameters(Parameters):
    bundle_adjustment: str = parameter(
        "window",
        "What is refined at a keyframe: nothing, the landmarks, or poses and landmarks together.",
        choices=("none", "structure", "window"),
    )
    window: int = parameter(
        8, "How many of the latest keyframes are refined.", unit="keyframes", limits=(2, 30)
    )
    refine_lens: bool = parameter(
        True, "Whether `window` also corrects small errors of focal length and radial distortion."
    )
    features: int = parameter(
        280,
        "Features tracked in 640x480 pixels; up to half as many more in a larger image.",
        limits=(100, 5000),
    )
    max_error: float = parameter(
        2.0, "Largest reprojection error of an inlier.", unit="px", limits=(0.5, 20)
    )
    max_votes: int = parameter(
        5, "How long a feature may fail or be an outlier.", unit="frames", limits=(0, 100)
    )
    min_angle: float = parameter(
        0.015,
        "Angle between its bearings at which a candidate becomes a landmark.",
        unit="rad",
        limits=(0.001, 0.2),
    )
    min_landmarks: int = parameter(
        20, "With fewer tracked landmarks than this, it re-initialises.", limits=(6, 1000)
    )
    reinitialize_every: int = parameter(
        0, "It also re-initialises at this interval; 0 is never.", unit="frames", limits=(0, 100000)
    )
