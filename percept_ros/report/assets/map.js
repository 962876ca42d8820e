views.map = (parent, { layers, centre, grid }) => {
  const styles = {
    revisits: ["Revisits", "#2fa66a55", 1],
    segments: ["Wall segments", "#f26a00", 1.5],
    points: ["Scan points", "#e0245e88", 1.5],
    path: ["Path", "#1f6fd6", 1.5],
    loops: ["Loops closed", "#e0245e", 4],
  };
  const bar = add(parent, "div", { className: "controls" });
  const shown = Object.entries(styles).filter(([name]) => name in layers).map(([name, [text, colour, size]]) => {
    const label = add(bar, "label");
    const box = add(label, "input", { type: "checkbox", checked: true, onchange: draw });
    add(label, "span", { textContent: " ■ " }).style.color = colour.slice(0, 7);
    label.append(text);
    return { name, colour, size, box, values: floats(layers[name]) };
  });
  const canvas = add(parent, "canvas", { className: "map" });
  const caption = add(parent, "p", { className: "note", textContent: "Scroll to zoom, drag to move, double-click to fit." });
  const position = add(caption, "span");
  const image = grid && Object.assign(new Image(), { src: `data:image/png;base64,${grid.image}`, onload: draw });
  const view = panAndZoom(canvas, fitted, draw);

  // The path and the walls near it: a beam through a window must not shrink the picture.
  function fitted() {
    const [path, walls] = ["path", "segments"].map((name) => shown.find((layer) => layer.name === name).values);
    return fitInto(canvas, ...[0, 1].map((axis) => {
      const range = (values) => values.filter((_, i) => i % 2 === axis).sort();
      const along = range(path), ends = range(walls), low = along[0], high = along.at(-1);
      return [Math.max(Math.min(ends[0] ?? low, low), low - 8) - 1, Math.min(Math.max(ends.at(-1) ?? high, high), high + 8) + 1];
    }));
  }

  function draw() {
    const { context, width, height } = begin(canvas);
    const { x: centreX, y: centreY, scale } = view();
    const at = (values, i) => [width / 2 + (values[i] - centreX) * scale, height / 2 - (values[i + 1] - centreY) * scale];
    context.fillStyle = grid ? "#cdcdcd" : "#fff";
    context.fillRect(0, 0, width, height);
    if (image?.complete) {
      context.save();
      context.translate(...at(grid.origin, 0));
      context.scale(scale, -scale);
      context.rotate(grid.origin[2]);
      context.imageSmoothingEnabled = scale * grid.size[0] < image.width;
      context.drawImage(image, 0, 0, ...grid.size);
      context.restore();
    }
    for (const { name, colour, size, box, values } of shown) {
      if (!box.checked) continue;
      context.strokeStyle = context.fillStyle = colour;
      context.lineWidth = size;
      context.beginPath();
      for (let i = 0; i < values.length; i += 2) {
        const [x, y] = at(values, i);
        if (name === "points" || name === "loops") context.fillRect(x - size / 2, y - size / 2, size, size);
        if (name === "points" || (name !== "path" && i % 4 === 0)) context.moveTo(x, y);
        else context.lineTo(x, y);
      }
      context.stroke();
    }
    const metres = roundStep(60 / scale);
    context.fillStyle = "#1c2430";
    context.fillRect(10, height - 12, metres * scale, 3);
    context.fillText(`${Number(metres.toPrecision(1))} m, x to the right`, 10, height - 18);
  }

  canvas.addEventListener("pointermove", (event) => {
    const { x, y, scale } = view();
    const here = [x + (event.offsetX - canvas.clientWidth / 2) / scale, y - (event.offsetY - canvas.clientHeight / 2) / scale];
    position.textContent = ` Pointer at ${here.map((value, axis) => (value + centre[axis]).toFixed(2)).join(", ")} m.`;
  });
  new ResizeObserver(draw).observe(canvas);
};
