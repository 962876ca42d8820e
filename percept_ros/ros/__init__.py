"""Everything that knows ROS.

`measurements`, `images` and `settings` import no ROS library, and serve bags and jobs as well.
"""
