"""Builds the package for colcon and for pip, and compiles its kernels."""

import os
import platform
import re
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup

PACKAGE = "percept_ros"
MANIFEST = ElementTree.parse("package.xml").getroot()
NODES = sorted(path.stem for path in Path(PACKAGE, "nodes").glob("[a-z]*.py"))
ROS_WHEELS = [
    "ros-jazzy-rclpy==7.1.6",
    "ros-jazzy-rmw-fastrtps-cpp==8.4.3",
    "ros-jazzy-diagnostic-msgs==5.3.6",
    "ros-jazzy-sensor-msgs==5.3.6",
    "ros-jazzy-std-srvs==5.3.6",
    "ros-jazzy-nav-msgs==5.3.6",
    "ros-jazzy-visualization-msgs==5.3.6",
]


def kernels() -> list[Extension]:
    """Every module of a `kernels` folder, translated to C."""
    try:
        from Cython import __version__
        from Cython.Build import cythonize
    except ImportError:
        __version__ = "0"
    version = tuple(map(int, re.findall(r"\d+", __version__)[:2]))
    if version < (3, 0):
        raise SystemExit("percept_ros needs Cython 3 to build: pip install 'cython>=3'")

    checked = os.environ.get("PERCEPT_BOUNDS_CHECKS") == "1"
    flags = [
        "-O1" if checked else "-O3",
        "-g0",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-fno-wrapv",  # Python's own flags turn it on, which slows loops over C integers.
        "-Wno-unused-function",
    ]
    if platform.machine() == "x86_64":
        flags.append("-mpopcnt")  # In every x86-64 processor since 2008; numpy needs it too.
    extensions = [
        Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=flags)
        for path in sorted(Path(PACKAGE).glob("*/kernels/**/[a-z]*.py"))
    ]
    options = {}
    if version >= (3, 1):  # Cython's own support code is compiled once, which halves the build.
        options["shared_utility_qualified_name"] = f"{PACKAGE}._cython"
        extensions.append(Extension(f"{PACKAGE}._cython", ["_cython.c"], extra_compile_args=flags))
    return cythonize(
        extensions,
        build_dir="build/checked" if checked else "build/cython",
        quiet=True,
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
        **options,
    )


def shared(folder: str) -> tuple[str, list[str]]:
    files = sorted(str(path) for path in Path(folder).glob("*.*"))
    return f"share/{PACKAGE}/{folder}", files


setup(
    name=PACKAGE,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    maintainer=MANIFEST.findtext("maintainer"),
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["*.pxd"], PACKAGE: ["py.typed", "report/assets/*", "compat/moves.txt"]},
    include_package_data=False,
    ext_modules=kernels(),
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        shared("launch"),
        shared("config"),
    ],
    install_requires=[
        "numpy>=1.21",
        "opencv-python-headless>=4.5,<5",
        "pyyaml",
        "rosbags>=0.11",
        "scipy",
        "tqdm",
    ],
    extras_require={
        "ros": ROS_WHEELS,
        "test": ["pytest", "pytest-xdist", "selenium"],
        "dev": ["cython>=3", "import-linter", "matplotlib", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "percept = percept_ros.cli:main",
            *(f"{node} = percept_ros.nodes:{node}_main" for node in NODES),
        ]
    },
    options={"build_ext": {"parallel": os.cpu_count()}},
    zip_safe=False,
)
