"""Accuracy and speed of object recognition: python benchmarks/objects.py [--cache DIR]"""

import argparse
import time
from collections.abc import Iterator

import cv2
import numpy as np
from measure import DATA, print_table, seconds_each

from percept_ros import Frame
from percept_ros.objects import Catalogue, ObjectRecognizer, homographies
from percept_ros.objects.poses import corners_of, project
from percept_ros.simulation.posters import poster, poster_scene


def picture(name: str) -> np.ndarray:
    return cv2.imread(str(DATA / "images/objects" / name), 0)


def plain_sift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """OpenCV's SIFT, Lowe's test at 0.75, and RANSAC at 3 px."""
    (a, known), (b, seen) = (cv2.SIFT_create().detectAndCompute(i, None) for i in (first, second))
    pairs = cv2.BFMatcher().knnMatch(known, seen, 2)
    good = [
        (a[m.queryIdx].pt, b[m.trainIdx].pt) for m, n in pairs if m.distance < 0.75 * n.distance
    ]
    return cv2.findHomography(*np.array(good).swapaxes(0, 1), cv2.RANSAC, 3)[0]


def graffiti(recognizer: ObjectRecognizer, number: int) -> list[object]:
    image, corners = picture(f"graf/img{number}.png"), corners_of((800, 640))
    truth = project(np.loadtxt(DATA / f"images/objects/graf/H1to{number}p"), corners)
    found = (
        *homographies(recognizer.recognize(Frame(image))),
        plain_sift(picture("graf/img1.png"), image),
    )
    errors = [np.linalg.norm(project(h, corners) - truth, axis=1).mean() for h in found]
    return [
        number,
        ", ".join(f"{e:.2f} px" for e in errors[:-1]) or "not found",
        f"{errors[-1]:.2f} px",
    ]


def slanted(recognizer: ObjectRecognizer, degrees: int) -> list[object]:
    errors, reported, names = [], 0, recognizer.catalogue.names
    for seed in range(5):
        shown = np.random.default_rng(seed).choice(len(names) - 2, 4, replace=False)
        image, outlines = poster_scene([poster(k) for k in shown], 1000 + seed, np.radians(degrees))
        found = recognizer.recognize(Frame(image))
        reported += len(found)
        for number, outline in zip(shown, outlines, strict=True):
            for homography in homographies(found[found["object"] == names.index(str(number))]):
                apart = project(homography, corners_of((240, 180))) - outline
                errors.append(np.linalg.norm(apart, axis=1).mean())
    return [
        f"{degrees}°",
        f"{len(errors)} of 20",
        reported - len(errors),
        f"{np.median(errors):.2f} px",
    ]


def pictures(count: int) -> Iterator[tuple[str, np.ndarray]]:
    yield from (("box", picture("box.png")), ("graffiti", picture("graf/img1.png")))
    yield from ((str(seed), poster(seed)) for seed in range(count - 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["accuracy", "speed"])
    parser.add_argument("--cache", default="", metavar="DIR", help="keeps the features")
    arguments = parser.parse_args()
    recognizers, starts = [], []
    for count in (10, 200):
        known, start = list(pictures(count)), time.perf_counter()
        recognizers.append(ObjectRecognizer(Catalogue(known, cache=arguments.cache)))
        starts.append(f"{time.perf_counter() - start:.1f} s")
    print_table("Start", ["10 objects", "200 objects"], [starts])
    many, box = recognizers[1], Frame(picture("box_in_scene.png"))
    if arguments.only != "speed":
        print_table(
            "Graffiti",
            ["image", "corner error", "plain SIFT"],
            (graffiti(many, k) for k in (2, 3, 4, 5)),
        )
        print_table(
            "Posters",
            ["slant", "found", "false", "corner error"],
            (slanted(many, d) for d in (20, 50, 70)),
        )
        others = [*DATA.glob("images/lanes/*/*.jpg"), *DATA.glob("images/doors/*.jpg")]
        false = sum(len(many.recognize(Frame(cv2.imread(str(path), 0)))) for path in others)
        seen = [many.catalogue.names[k] for k in many.recognize(box)["object"]]
        print_table(
            "Others", ["in the box's scene", f"in {len(others)} roads and doors"], [[seen, false]]
        )
    if arguments.only != "accuracy":
        frames = {
            "the box's scene, 512x384": box,
            "graffiti 3, 800x640": Frame(picture("graf/img3.png")),
            "four posters, 640x480": Frame(poster_scene([poster(k) for k in range(4)], 1000)[0]),
            "no object, 640x480": Frame(poster_scene([], 1000)[0]),
        }
        rows = []
        for name, frame in frames.items():
            few, all_of_them = seconds_each([r.recognize for r in recognizers], [frame], 3)
            rows.append(
                [name, f"{1e3 * few:.0f}", f"{1e3 * all_of_them:.0f}", f"{all_of_them / few:.2f}"]
            )
        print_table("Milliseconds", ["image", "10 objects", "200 objects", "ratio"], rows)


if __name__ == "__main__":
    main()
