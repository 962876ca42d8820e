// The report's view of a map: the occupancy grid, and layers on top of it that can be switched off.
// The helper functions are in page.js, and report/sections/maps.py produces the data:
//
//   layers      by name, each layer's coordinates x0, y0, x1, y1, ... as float32 in base64
//   centre      the point [x, y] of the map frame that has been subtracted from all coordinates
//   grid        null, or its `image` (a PNG file in base64), `origin` [x, y, yaw] and `size` [x, y].
//               `origin` is the pose of the corner at the first pixel; y grows with the row number
//   history     null, or the poses' uncertainty, fit and state, as pose_history.js describes
//   pathStride  the step, in poses, from one point of the layer `path` to the next
//
// Coordinates are in metres, and yaw is in radians. The layer `path` is one polyline, and `points`
// is single points. The others are segments, with two points each: `segments` are the walls, and
// `revisits` and `loops` are the pose graph's edges between different visits to one place. A
// revisit was found by scan matching from the estimated pose, and a loop by a wider search.
//
// A viewport { x, y, scale } is the point at the canvas's centre, and the pixels per metre.
views.map = (parent, { layers: encodedLayers, centre, grid, history: encodedHistory, pathStride }) => {
  // Display choices. The layers are drawn in this order, and `size` is the width of a line or
  // a dot, in pixels.
  const LAYER_STYLES = [
    { name: "revisits", label: "Revisit edges", colour: "#2fa66a55", size: 1 },
    { name: "segments", label: "Wall segments", colour: "#f26a00", size: 1.5 },
    { name: "points", label: "Scan points", colour: "#e0245e88", size: 1.5 },
    { name: "path", label: "Path", colour: "#1f6fd6", size: 1.5 },
    { name: "loops", label: "Loop closures", colour: "#e0245e", size: 4 },
  ];
  const UNKNOWN_GREY = "#cdcdcd"; // The colour of unknown cells in the grid's image.
  const TEXT_COLOUR = "#1c2430";
  const MAX_METRES_BEYOND_PATH = 8; // Walls farther out than this are not in the default view.
  const MARGIN_METRES = 1; // Added on each side of the default view.
  const MIN_SCALE_BAR_PIXELS = 60;
  const PICK_PIXELS = 12; // The pointer selects a pose that is this near.

  const controls = addElement(parent, "div", { className: "controls" });
  const layers = LAYER_STYLES.filter(({ name }) => name in encodedLayers).map((style) => {
    const label = addElement(controls, "label");
    const checkbox = addElement(label, "input", {
      type: "checkbox",
      checked: true,
      onchange: draw,
    });
    const swatch = addElement(label, "span", { textContent: " ■ " });
    swatch.style.color = style.colour.slice(0, 7); // "#rrggbb", without the transparency.
    label.append(style.label);
    return { ...style, checkbox, coordinates: decodeFloats(encodedLayers[style.name]) };
  });
  const history = encodedHistory && decodePoseHistory(encodedHistory);
  const currentColouring = history && addColouringChoice();
  const canvas = addElement(parent, "canvas", { className: history ? "map with-plots" : "map" });
  let selectedSample = null; // The pose that the pointer was last at, on the map or in a plot.
  const poseText = history && addElement(parent, "p", {
    className: "pose",
    textContent: "Point at the path, a plot or a warning to see that pose.",
  });
  const moveCursor = history && addPosePlots(parent, history, selectSample);
  const note = addElement(parent, "p", {
    className: "note",
    textContent: "Scroll to zoom the map, drag to pan, double-click to reset the view.",
  });
  if (history) {
    note.append(
      " Position σ is the standard deviation in the least certain direction, and the ellipse is" +
        " 3 σ. Fit is the fraction of the scan that lies on the map. Time leaves out clock jumps.",
    );
  }
  const pointerText = addElement(note, "span");
  const gridImage = grid &&
    Object.assign(new Image(), { src: `data:image/png;base64,${grid.image}`, onload: draw });
  const ranges = defaultRanges();
  const currentViewport = enablePanAndZoom(canvas, () => fitViewport(canvas, ...ranges), draw);

  // Adds the choice of the path's colours, with its legend. Returns a function that gives the
  // chosen `classes`, and `classOf(sample)`.
  function addColouringChoice() {
    const colourings = {
      state: {
        classes: POSE_STATES.map(({ name, colour }, state) => (
          { name: `${name} (${history.counts[state]})`, colour }
        )),
        classOf: (sample) => history.state[sample],
      },
      uncertainty: {
        classes: UNCERTAINTY_CLASSES,
        classOf: (sample) => UNCERTAINTY_CLASSES.findIndex((c) => history.majorStd[sample] < c.limit),
      },
    };
    const label = addElement(controls, "label", { textContent: "Colour the path by " });
    const choice = addElement(label, "select");
    for (const name of Object.keys(colourings)) addElement(choice, "option", { textContent: name });
    const legend = addElement(controls, "span", { className: "legend" });
    function showLegend() {
      legend.replaceChildren();
      for (const { name, colour } of colourings[choice.value].classes) {
        addElement(legend, "span", { textContent: " ■\u00a0" }).style.color = colour;
        legend.append(name);
      }
    }
    choice.onchange = () => {
      showLegend();
      draw();
    };
    showLegend();
    return () => colourings[choice.value];
  }

  function selectSample(sample) {
    if (sample === selectedSample) return;
    selectedSample = sample;
    poseText.textContent = describePose(history, sample, centre);
    moveCursor(sample);
    draw();
  }

  // Returns the ranges of x and y that hold the path and the walls near it. Distant walls, such as
  // those seen through a window, are left out, because they would shrink everything else.
  function defaultRanges() {
    const coordinatesOf = (name) => layers.find((layer) => layer.name === name).coordinates;
    return [0, 1].map((axis) => {
      const path = sortedCoordinates(coordinatesOf("path"), axis);
      const walls = sortedCoordinates(coordinatesOf("segments"), axis); // May be empty.
      const pathMin = path[0];
      const pathMax = path.at(-1);
      const overallMin = Math.min(walls[0] ?? pathMin, pathMin);
      const overallMax = Math.max(walls.at(-1) ?? pathMax, pathMax);
      return [
        Math.max(overallMin, pathMin - MAX_METRES_BEYOND_PATH) - MARGIN_METRES,
        Math.min(overallMax, pathMax + MAX_METRES_BEYOND_PATH) + MARGIN_METRES,
      ];
    });
  }

  function drawGrid(context, toPixel, scale) {
    const [originX, originY, originYaw] = grid.origin;
    const [widthMetres, heightMetres] = grid.size;
    context.save();
    // Draw in the grid's own frame, in metres and with y up.
    context.translate(...toPixel([originX, originY]));
    context.scale(scale, -scale);
    context.rotate(originYaw);
    // Smooth the image when it is shrunk, but show sharp cells when it is enlarged.
    context.imageSmoothingEnabled = scale * widthMetres < gridImage.width;
    context.drawImage(gridImage, 0, 0, widthMetres, heightMetres);
    context.restore();
  }

  function drawLayer(context, toPixel, { name, colour, size, coordinates }) {
    // Loop closures get dots at their ends, since the two ends may nearly coincide.
    const hasDots = name === "points" || name === "loops";
    context.strokeStyle = context.fillStyle = colour;
    context.lineWidth = size;
    context.beginPath();
    for (let i = 0; i < coordinates.length; i += 2) {
      const [x, y] = toPixel([coordinates[i], coordinates[i + 1]]);
      if (hasDots) context.fillRect(x - size / 2, y - size / 2, size, size);
      const startsSegment = name !== "path" && i % 4 === 0; // A segment is four coordinates.
      if (name === "points" || startsSegment) context.moveTo(x, y);
      else context.lineTo(x, y);
    }
    context.stroke();
  }

  // Draws the grid, the layers that are switched on, and a scale bar at the bottom left.
  function draw() {
    const { context, width, height } = resetCanvas(canvas);
    const viewport = currentViewport();
    const toPixel = worldToPixel(viewport, width, height);
    context.fillStyle = grid ? UNKNOWN_GREY : "#fff";
    context.fillRect(0, 0, width, height);
    if (gridImage?.complete) drawGrid(context, toPixel, viewport.scale);
    const shownLayers = layers.filter(({ checkbox }) => checkbox.checked);
    // A path that shows the poses' state goes on top, so that no loop closure hides a loss.
    const colouredPath = history && shownLayers.find(({ name }) => name === "path");
    for (const layer of shownLayers) {
      if (layer !== colouredPath) drawLayer(context, toPixel, layer);
    }
    if (colouredPath) {
      const path = { coordinates: colouredPath.coordinates, stride: pathStride };
      const { classes, classOf } = currentColouring();
      drawWarningBands(context, toPixel, history, path);
      drawColouredPath(context, toPixel, history, path, classes, classOf);
      drawWarningNumbers(context, toPixel, history);
    }
    if (selectedSample !== null) {
      drawSelectedPose(context, toPixel, viewport.scale, history, selectedSample);
    }
    const barMetres = roundUpToNiceNumber(MIN_SCALE_BAR_PIXELS / viewport.scale);
    context.fillStyle = TEXT_COLOUR;
    context.fillRect(10, height - 12, barMetres * viewport.scale, 3);
    context.fillText(`${Number(barMetres.toPrecision(1))} m, x to the right`, 10, height - 18);
  }

  // Shows the pointer's position in the map frame, and selects the pose there.
  canvas.addEventListener("pointermove", (event) => {
    const { x, y, scale } = currentViewport();
    const mapX = x + (event.offsetX - canvas.clientWidth / 2) / scale + centre[0];
    const mapY = y - (event.offsetY - canvas.clientHeight / 2) / scale + centre[1];
    pointerText.textContent = ` Pointer at ${mapX.toFixed(2)}, ${mapY.toFixed(2)} m.`;
    if (!history || event.buttons) return;
    const distanceOf = (sample) =>
      scale * Math.hypot(history.x[sample] + centre[0] - mapX, history.y[sample] + centre[1] - mapY);
    const sample = pickSample(history, distanceOf, PICK_PIXELS / 3);
    if (distanceOf(sample) <= PICK_PIXELS) selectSample(sample);
  });
  new ResizeObserver(draw).observe(canvas);
};
