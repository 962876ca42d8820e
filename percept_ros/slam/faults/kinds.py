"""The kinds of fault that SLAM and localisation report, and which of them causes which.

One fault of the input often shows in several ways. Odometry that ends also seems to stand, and a
covered laser also loses the pose. The user is to get one warning, which names the cause.
`problems` finds the kinds that concern tracking, and `ScanLocator` those that concern time.
"""

GAP = "gap"
"""Scans are missing."""
CLOCK_STEP = "clock step"
"""The clock was set, and the run continues."""
RESTART = "restart"
"""Time has jumped back, and a new run starts."""
WRONG_STAMP = "wrong stamp"
"""A single scan's stamp is out of sequence."""
NO_ODOMETRY = "no odometry"
"""Neither tf nor a topic has the odometry at the scan's stamp."""
FRAMES = "frames"
"""tf has the robot's frames by other names than the parameters."""
DETACHED_LASER = "detached laser"
"""tf has the laser in another tree than the base."""
MOUNTING = "mounting"
"""The scans and the odometry show that the laser's stated pose on the base is wrong."""
BODY = "body"
"""The laser sees the robot itself."""
POSE_LOST = "lost"
"""The scans do not fit the map."""

EVENTS = frozenset({GAP, CLOCK_STEP, RESTART, WRONG_STAMP, "odometry jumps"})
"""The kinds that happen at one scan, and do not last."""

ESTIMATED = frozenset({MOUNTING, BODY})
"""The kinds whose text holds an estimate that improves, so that the latest text is the best.

They are corrected once they are found, so they cause no other fault from then on.
"""

CAUSES: dict[str, tuple[str, ...]] = {
    GAP: (CLOCK_STEP, RESTART, WRONG_STAMP),
    NO_ODOMETRY: (CLOCK_STEP, RESTART, WRONG_STAMP),
    DETACHED_LASER: (MOUNTING,),
    "odometry stands": (NO_ODOMETRY, MOUNTING),
    "odometry slips": (NO_ODOMETRY, MOUNTING, "odometry jumps", "odometry stands"),
    "odometry jumps": (CLOCK_STEP, RESTART, WRONG_STAMP, "odometry stands"),
    "moving objects": ("blind", BODY),
    POSE_LOST: ("blind", GAP, RESTART, "moving objects"),
}
"""For a kind of fault, those whose warning covers it as well if the two occur together."""
