views.loops = (parent, { frames, pairs, shown, stride, similarity }) => {
  const margin = 42;
  let closure;
  const { go } = shown.length ? stepper(parent, shown.length, "closure", show) : { go() {} };
  const matrix = new Image();
  const caption = add(parent, "p", { className: "caption" });
  const columns = add(parent, "div", { className: "columns" });
  const picture = shown.length && add(add(columns, "div", { className: "wide" }), "img");
  const canvas = add(add(columns, "div", { className: "narrow" }), "canvas", { className: "pairs" });
  add(parent, "p", {
    className: "note",
    textContent: (similarity ? "The darker the blue, the more alike two frames look. " : "") +
      "Each green dot is a closure: click one to see it." +
      (stride > 1 ? ` One closure in ${stride} has a picture; loops.csv has all.` : ""),
  });

  function at(query, match) {
    const side = canvas.clientWidth - margin - 14;
    return [margin + (side * query) / frames, 14 + side * (1 - match / frames)];
  }

  function show(position) {
    closure = shown[position];
    picture.src = `data:image/jpeg;base64,${closure.picture}`;
    picture.alt = `Frame ${closure.query} beside frame ${closure.match}`;
    caption.textContent = `Frame ${closure.query} matches frame ${closure.match}` +
      `${closure.runs_ago ? " of an earlier run" : ""}: ${closure.inliers} inliers, probability ${closure.probability.toFixed(4)}` +
      `${closure.orthophoto ? "; found by its orthophoto" : ""}${closure.inliers_3d ? `; ${closure.inliers_3d} agree in 3D` : ""}`;
    draw();
  }

  function draw() {
    const { context, width, height } = begin(canvas);
    if (matrix.naturalWidth) {
      const [left, top] = at(0, frames), side = at(frames, 0)[0] - left;
      context.drawImage(matrix, left, top, side, side);
    }
    context.strokeStyle = "#aab2bf";
    trace(context, [at(0, frames), at(0, 0), at(frames, 0)]);
    context.stroke();
    context.fillStyle = "#5a6575";
    context.textAlign = "center";
    for (let tick = 0; tick <= frames; tick += Math.max(roundStep(frames / 6), 1)) {
      context.fillText(tick, at(tick, 0)[0], height - margin + 15);
      context.fillText(tick, margin - 18, at(0, tick)[1] + 4);
    }
    context.fillText("query frame", width / 2, height - 8);
    context.fillText("matched frame", margin + 50, 18);
    context.fillStyle = "#12945a";
    for (const [query, match] of pairs) {
      const [x, y] = at(query, match);
      context.fillRect(x - 1, y - 1, 2.5, 2.5);
    }
    if (!closure || closure.runs_ago) return;
    context.strokeStyle = "#e0245e";
    context.lineWidth = 2;
    context.beginPath();
    context.arc(...at(closure.query, closure.match), 6, 0, 2 * Math.PI);
    context.stroke();
  }

  canvas.onclick = ({ offsetX, offsetY }) => {
    const distances = shown.map(({ query, match }) => {
      const [x, y] = at(query, match);
      return Math.hypot(x - offsetX, y - offsetY);
    });
    go(distances.indexOf(Math.min(...distances)));
  };
  matrix.onload = draw;
  if (similarity) matrix.src = `data:image/png;base64,${similarity}`;
  go(0);
  new ResizeObserver(draw).observe(canvas);
};
