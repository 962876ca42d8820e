"""The pose graph's kernels, against SciPy and against sampling."""

import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.sparse.csgraph import dijkstra

from percept_ros.evaluation.trajectories import pose_errors
from percept_ros.geometry.poses import between, between_all, compose, compose_all, rotation
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam import SlamState
from percept_ros.slam.graph.pose_graph import EDGE_DTYPE, NEARBY, TRACKED, PoseGraph
from percept_ros.slam.kernels.graph import gauss_newton, neighbours, paths, submaps
from percept_ros.slam.kernels.graph.edge_list import EdgeList
from support.drives import worst


def random_graph(seed, count=30, kind=TRACKED):
    """A noisy chain, with random further edges of `kind`: some parallel, and some backwards."""
    rng, graph = np.random.default_rng(seed), PoseGraph()
    true = np.cumsum(rng.normal([0.5, 0, 0], 0.5, (count, 3)), axis=0)
    for pose in true:
        graph.add_pose(pose + rng.normal(0, 0.05, 3))
    chain = [(k, k + 1) for k in range(count - 1)]
    further = [rng.choice(count, 2, replace=False) for _ in range(2 * count)]
    for k, (first, second) in enumerate([*chain, *further, *chain[:3]]):
        root = rng.normal(0, 5, (3, 3)) + 20 * np.eye(3)
        step = between(true[first], true[second]) + rng.normal(0, 0.05, 3)
        graph.add_edge(first, second, step, root @ root.T, TRACKED if k < len(chain) else kind)
    return graph


@pytest.mark.parametrize("kind", [TRACKED, NEARBY])
@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_is_that_of_a_dense_solver(seed, kind):
    graph = random_graph(seed, kind=kind)
    edges, start = graph.edges, graph.poses.copy()
    roots = np.linalg.cholesky(edges["information"])

    def residuals(unknowns):
        poses = np.vstack([start[:1], unknowns.reshape(-1, 3)])
        steps = between_all(poses[edges["first"]], poses[edges["second"]])
        whitened = np.einsum("nij,ni->nj", roots, pose_errors(steps, edges["step"]))
        chi2 = (whitened**2).sum(axis=1)
        loss = np.where(edges["kind"] == TRACKED, chi2, 9 * np.log1p(chi2 / 9))
        return (whitened * np.sqrt(loss / chi2)[:, None]).ravel()

    expected = least_squares(residuals, start[1:].ravel(), ftol=1e-13).x.reshape(-1, 3)
    graph.optimise(100, tolerance=1e-8)
    assert worst(graph.poses[1:], expected) < 1e-4
    assert np.array_equal(graph.poses[0], start[0])


def test_a_node_without_edges_stays_and_an_edge_that_is_not_finite_moves_nothing():
    graph = random_graph(0)
    graph.add_pose(np.array([1.0, 2, 3]))
    graph.optimise()
    assert graph.poses[-1].tolist() == [1, 2, 3]
    before = graph.poses.copy()
    graph.add_edge(3, 7, np.full(3, np.nan), np.eye(3), TRACKED)
    graph.optimise()
    assert np.array_equal(graph.poses, before)


def test_drifts_are_shortest_paths_up_to_the_limit():
    graph = random_graph(0, count=200)
    graph.add_pose(np.zeros(3))
    weights = np.full((201, 201), np.inf)
    np.minimum.at(weights, (graph.edges["first"], graph.edges["second"]), graph.edges["drift"])
    expected = dijkstra(np.where(np.isfinite(weights), weights, 0), directed=False, indices=17)
    assert graph.drifts_from(17) == pytest.approx(expected)
    limit = np.median(expected) + 1e-6
    assert graph.drifts_from(17, limit) == pytest.approx(
        np.where(expected < limit, expected, np.inf)
    )


def test_a_restored_or_pickled_graph_is_the_same():
    graph, restored = random_graph(0), PoseGraph()
    for pose in graph.poses:
        restored.add_pose(pose)
    restored.restore(graph.edges[:40])
    restored.restore(graph.edges[40:])
    for copy in restored, pickle.loads(pickle.dumps(graph)):
        assert np.array_equal(copy.edges, graph.edges)
        assert np.array_equal(copy.drifts_from(5), graph.drifts_from(5))


@pytest.mark.parametrize("backwards", [False, True])
def test_the_covariance_along_a_chain_is_that_of_sampled_errors(backwards):
    rng, graph = np.random.default_rng(0), PoseGraph()
    step = np.array([1.0, 0.2, 0.3])
    noise = rotation(0.5) @ np.diag([0.03, 0.01, 0.01]) ** 2 @ rotation(-0.5)
    graph.add_pose(np.array([3.0, -2, 1]))
    samples = np.zeros((20_000, 3))  # The last pose in the frame of the first.
    for k in range(8):
        graph.add_pose(compose(graph.poses[k], step))
        graph.add_edge(k, k + 1, step, np.linalg.inv(noise), TRACKED)
        samples = compose_all(samples, rng.multivariate_normal(step, noise, len(samples)))
    known, other = (-1, 0) if backwards else (0, -1)
    samples = between_all(samples, np.zeros(3)) if backwards else samples
    errors = pose_errors(compose_all(graph.poses[known], samples), graph.poses[other])
    covariances = np.tile(np.diag([np.inf] * 3), (9, 1, 1))
    covariances[known] = 0
    paths.bound_covariances(graph.edge_list, graph.poses, covariances)
    assert covariances[other] == pytest.approx(np.cov(errors.T), rel=0.05, abs=2e-4)


def test_an_edge_that_the_poses_do_not_follow_claims_no_certainty():
    graph = PoseGraph()
    graph.add_pose(np.zeros(3))
    graph.add_pose(np.array([1.0, 0.14, 0]))
    graph.add_edge(0, 1, np.array([1.0, 0, 0]), 1e6 * np.eye(3), NEARBY)
    covariances = np.array([np.zeros((3, 3)), np.eye(3)])
    paths.bound_covariance(graph.edge_list, graph.poses, covariances, 1)
    assert np.sqrt(covariances[1].diagonal()) == pytest.approx([0.001, 0.14, 0.001], rel=0.01)


def test_a_rigid_group_ends_at_an_uncertain_edge():
    graph = PoseGraph()
    graph.add_pose(np.zeros(3))
    for k in range(20):
        graph.add_pose(np.array([2.0 * (k + 1), 0, 0]))
        information = 400 if k == 12 else 1e5
        graph.add_edge(k, k + 1, np.array([2.0, 0, 0]), information * np.eye(3), TRACKED)
    assert graph.rigid_group(10, range(2, 19)) == list(range(2, 13))
    assert graph.rigid_group(13, range(2, 19)) == list(range(13, 19))


def test_g2o_holds_each_edge_in_the_frame_of_its_second_node(tmp_path):
    graph, none = random_graph(0, count=400), np.empty(0, np.float32)
    scan = ProcessedScan(0, np.zeros(2), 1, none, none, np.empty((0, 4)), np.empty((0, 9)))
    SlamState([scan] * 400, graph.poses, np.zeros((400, 3, 3)), graph.edges).save(tmp_path)
    rows = [line.split() for line in (tmp_path / "graph.g2o").read_text().splitlines()]
    assert np.array_equal(np.array([row[2:] for row in rows[:400]], float), graph.poses)
    for row, edge in zip(rows[400:-1], graph.edges, strict=True):
        assert row[:3] == ["EDGE_SE2", str(edge["first"]), str(edge["second"])]
        turn = rotation(edge["step"][2])
        information = turn.T @ edge["information"] @ turn + 1e-3 * np.eye(3)
        assert np.allclose(
            np.array(row[3:], float), [*edge["step"], *information[np.triu_indices(3)]]
        )


EDGES, POSES = random_graph(0).edge_list, np.zeros((30, 3))


@pytest.mark.parametrize(
    "call",
    [
        lambda: EdgeList(np.zeros(3)),
        lambda: EdgeList(np.full(1, -1).astype(EDGE_DTYPE)),
        lambda: EDGES.append(-1, 0, np.zeros(3), np.eye(3), 0),
        lambda: EDGES.append(0, 1, np.zeros(2), np.eye(3), 0),
        lambda: paths.shortest_drifts(EDGES, 29, 0, 1),
        lambda: paths.shortest_drifts(EDGES, 30, 30, 1),
        lambda: paths.bound_covariance(EDGES, POSES, np.zeros((30, 3, 3)), 30),
        lambda: paths.bound_covariances(EDGES, POSES, np.zeros((29, 3, 3))),
        lambda: gauss_newton.optimise_poses(EDGES, POSES[:29], 0, 1, 0, 1),
        lambda: neighbours.nodes_within(POSES, np.zeros(2), 1, 1),
        lambda: neighbours.place_distances(POSES, np.zeros((30, 2)), 0, 31, 1, 1),
        lambda: neighbours.nearest_of_each_visit(np.zeros(3), np.zeros(2), 1, 1),
        lambda: submaps.gather_surfels([np.zeros((1, 4))], POSES, np.zeros(3)),
        lambda: submaps.count_passes_and_hits([], POSES, np.zeros((1, 2)), 1),
    ],
)
def test_kernels_check_shapes_and_indices(call):
    with pytest.raises(ValueError, match=r"shape|index|EDGE_DTYPE|every node"):
        call()
