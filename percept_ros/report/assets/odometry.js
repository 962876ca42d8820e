views.odometry = (parent, { path, landmarks, shown, unit }) => {
  const pairs = (base64) => {
    const values = floats(base64);
    return Array.from({ length: values.length / 2 }, (_, k) => [values[2 * k], values[2 * k + 1]]);
  };
  const route = pairs(path), cloud = pairs(landmarks);
  let frame;
  const { go } = stepper(parent, shown.length, "frame", show);
  const caption = add(parent, "p", { className: "caption" });
  const columns = add(parent, "div", { className: "columns" });
  const [left, right] = [0, 1].map(() => add(columns, "div", { className: "wide" }));
  const picture = add(left, "img"), canvas = add(right, "canvas", { className: "map" });
  add(left, "p", {
    className: "note",
    textContent: "Landmarks are green and candidates blue, each with its last step. Red ones have votes against them.",
  });
  add(right, "p", {
    className: "note",
    textContent: "From above, if the first camera was level: the path, all landmarks, and in green this frame's. " +
      "Drag to move, scroll to zoom, double-click to fit.",
  });

  // The whole path, and all but the farthest landmarks.
  const ranges = [0, 1].map((axis) => {
    const sorted = cloud.map((point) => point[axis]).sort((a, b) => a - b);
    const near = sorted.length ? [0.03, 0.97].map((share) => sorted[Math.floor(share * sorted.length)]) : [];
    const values = [...route.map((point) => point[axis]), ...near];
    const low = Math.min(...values), high = Math.max(...values), margin = 0.1 * (high - low) + 0.1;
    return [low - margin, high + margin];
  });
  const view = panAndZoom(canvas, () => fitInto(canvas, ...ranges), draw);

  function show(position) {
    frame = shown[position];
    picture.src = `data:image/jpeg;base64,${frame.picture}`;
    picture.alt = `The features of frame ${frame.index}`;
    caption.textContent = `Frame ${frame.index}: ${frame.state}`;
    draw();
  }

  function draw() {
    const { context, width, height } = begin(canvas), { x, y, scale } = view();
    const at = (point) => [width / 2 + (point[0] - x) * scale, height / 2 - (point[1] - y) * scale];
    for (const [points, colour, size] of [[cloud, "#8b95a5", 1.5], [pairs(frame.landmarks), "#12945a", 3]]) {
      context.fillStyle = colour;
      for (const [u, v] of points.map(at)) context.fillRect(u - size / 2, v - size / 2, size, size);
    }
    context.lineWidth = 2.5;
    context.strokeStyle = "#f26a00";
    trace(context, route.map(at));
    context.stroke();

    const [u, v] = at(frame.at), heading = Math.atan2(-frame.ahead[1], frame.ahead[0]);
    const corner = (turn) => [u + 22 * Math.cos(heading + turn), v + 22 * Math.sin(heading + turn)];
    context.strokeStyle = "#e0245e";
    trace(context, [[u, v], corner(-0.5), corner(0.5), [u, v]]);
    context.stroke();

    const step = roundStep(60 / scale);
    context.strokeStyle = context.fillStyle = "#1c2430";
    trace(context, [[12, height - 12], [12 + step * scale, height - 12]]);
    context.stroke();
    context.fillText(`${+step.toPrecision(1)} ${unit}`, 12, height - 18);
  }

  go(Math.floor(shown.length / 2));
  new ResizeObserver(draw).observe(canvas);
};
