views.lines = (parent, { scans, stride, bandScale }) => {
  let scan, points, highlighted = -1;
  const { bar, go } = stepper(parent, scans.length, "scan", show);
  const scaleInput = add(add(bar, "label", { textContent: "Bands × " }), "input", {
    type: "number", min: 1, value: bandScale, oninput: draw,
  });
  const caption = add(parent, "p", { className: "caption" });
  const columns = add(parent, "div", { className: "columns" });
  const canvas = add(add(columns, "div", { className: "wide" }), "canvas", { className: "scan" });
  const view = panAndZoom(canvas, fitted, draw);
  const table = add(add(columns, "div", { className: "narrow" }), "table");
  const head = add(add(table, "thead"), "tr");
  for (const name of ["alpha (°)", "σ (°)", "r (m)", "σ (mm)", "length (m)", "points"]) {
    add(head, "th", { textContent: name });
  }
  const body = add(table, "tbody");
  add(parent, "p", {
    className: "note",
    textContent: "A band is the line's 95% region, widened by the factor above. Scroll to zoom, " +
      "drag to move, double-click to fit." +
      (stride > 1 ? ` One scan in ${stride} is shown; lines.csv has all.` : ""),
  });

  function show(position) {
    scan = scans[position];
    points = floats(scan.points);
    caption.textContent = `Scan ${scan.index}, stamp ${scan.stamp.toFixed(3)}, ` +
      `frame ${scan.frame}: ${scan.lines.length} lines`;
    body.replaceChildren();
    scan.lines.forEach(([alpha, r, varAlpha, , varR, x0, y0, x1, y1, count], number) => {
      const row = add(body, "tr");
      row.onmouseenter = () => { highlighted = number; draw(); };
      row.onmouseleave = () => { highlighted = -1; draw(); };
      const degrees = 180 / Math.PI;
      for (const textContent of [
        (alpha * degrees).toFixed(2), (Math.sqrt(varAlpha) * degrees).toFixed(3), r.toFixed(3),
        (Math.sqrt(varR) * 1000).toFixed(1), Math.hypot(x1 - x0, y1 - y0).toFixed(2), count,
      ]) add(row, "td", { textContent });
    });
    draw();
  }

  // The sensor, the lines and most of the points: a few far returns must not shrink the picture.
  function fitted() {
    const [xs, ys] = [0, 1].map((axis) => {
      const sorted = points.filter((_, i) => i % 2 === axis).sort();
      const cut = Math.floor(0.02 * sorted.length);
      const ends = scan.lines.flatMap((line) => [line[5 + axis], line[7 + axis]]);
      const all = [0, sorted[cut] ?? 0, sorted[sorted.length - 1 - cut] ?? 0, ...ends];
      return [Math.min(...all) - 0.5, Math.max(...all) + 0.5];
    });
    return fitInto(canvas, xs, ys);
  }

  function band([alpha, r, varAlpha, cross, varR, x0, y0, x1, y1]) {
    const cos = Math.cos(alpha), sin = Math.sin(alpha);
    const start = y0 * cos - x0 * sin, end = y1 * cos - x1 * sin;
    const side = (sign) => Array.from({ length: 13 }, (_, step) => {
      const t = start + ((end - start) * step) / 12;
      const std = Math.sqrt(Math.max(varR - 2 * t * cross + t * t * varAlpha, 0));
      const offset = r + sign * 1.96 * std * (scaleInput.valueAsNumber || 1);
      return [offset * cos - t * sin, offset * sin + t * cos];
    });
    return [...side(1), ...side(-1).reverse()];
  }

  function draw() {
    const { context, width, height } = begin(canvas);
    const { x: centreX, y: centreY, scale } = view();
    const at = ([x, y]) => [width / 2 + (x - centreX) * scale, height / 2 - (y - centreY) * scale];
    const step = roundStep(50 / scale), cell = step * scale, [originX, originY] = at([0, 0]);
    context.fillStyle = "#e9ecf0";
    for (let x = originX % cell; x < width; x += cell) context.fillRect(x, 0, 1, height);
    for (let y = originY % cell; y < height; y += cell) context.fillRect(0, y, width, 1);
    scan.lines.forEach((line, number) => {
      context.fillStyle = number === highlighted ? "#e0245e66" : "#ffa73366";
      trace(context, band(line).map(at));
      context.fill();
    });
    context.fillStyle = "#27476e";
    for (let i = 0; i < points.length; i += 2) {
      const [x, y] = at([points[i], points[i + 1]]);
      context.fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
    }
    context.lineWidth = 2;
    scan.lines.forEach((line, number) => {
      context.strokeStyle = number === highlighted ? "#e0245e" : "#f26a00";
      trace(context, [line.slice(5, 7), line.slice(7, 9)].map(at));
      context.stroke();
    });
    context.fillStyle = "#1c2430";
    trace(context, [[originX + 9, originY], [originX - 5, originY - 5], [originX - 5, originY + 5]]);
    context.fill();
    context.fillText(`grid ${Number(step.toPrecision(1))} m, x to the right`, 8, height - 8);
  }

  go(0);
  new ResizeObserver(draw).observe(canvas);
};
