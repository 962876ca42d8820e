"""`python -m percept_ros` is the `percept` command."""

from percept_ros.cli import main

raise SystemExit(main())
