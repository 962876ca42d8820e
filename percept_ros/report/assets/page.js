// The script that every report has: it builds the page, and provides the helpers that the views
// share. report/page.py inlines it into page.html, followed by the scripts of the views in use.
//
// A view displays one section. Each view's script stores a function (parent, data) in `views`,
// which fills the element `parent` from the section's `data`.
//
// A viewport { x, y, scale } says what a canvas shows: (x, y) is the world point at its centre, and
// `scale` is in pixels per world unit. World y points up, and canvas y points down. Pixels are
// always CSS pixels. The sizes and speeds in these scripts are display choices.
const views = {};

const PLAY_INTERVAL_MS = 120; // How long "Play" shows each item.
const WHEEL_DELTA_PER_E_FOLD = 500; // Scrolling by this much zooms by a factor of e.
const MIN_SCALE = 0.1; // The zoom limits, in pixels per world unit.
const MAX_SCALE = 1e5;

// Creates an element with the given DOM properties, appends it to `parent`, and returns it.
function addElement(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Adds buttons and a slider that step through `count` items, and that call `showItem(position)`.
// `itemName` labels the slider for screen readers. Returns the element that holds the controls,
// and a function `goTo(position)` that selects an item.
function addStepper(parent, count, itemName, showItem) {
  const controls = addElement(parent, "div", { className: "controls" });
  const previous = addElement(controls, "button", { textContent: "Previous" });
  const next = addElement(controls, "button", { textContent: "Next" });
  const play = addElement(controls, "button", { textContent: "Play" });
  const slider = addElement(controls, "input", { type: "range", min: 0, max: count - 1, value: 0 });
  slider.setAttribute("aria-label", itemName);
  let playTimer = null; // Null while paused.
  function goTo(position) {
    slider.value = position; // The slider clamps the position to its range.
    showItem(slider.valueAsNumber);
  }
  previous.onclick = () => goTo(slider.valueAsNumber - 1);
  next.onclick = () => goTo(slider.valueAsNumber + 1);
  slider.oninput = () => goTo(slider.valueAsNumber);
  play.onclick = () => {
    const advance = () => goTo((slider.valueAsNumber + 1) % count);
    clearInterval(playTimer);
    playTimer = playTimer ? null : setInterval(advance, PLAY_INTERVAL_MS);
    play.textContent = playTimer ? "Pause" : "Play";
  };
  return { controls, goTo };
}

// Clears a canvas and matches its resolution to the screen. Returns its 2D context and its size.
function resetCanvas(canvas) {
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return { context, width, height };
}

// Starts a new path through the [x, y] pixels `points`. The caller then strokes or fills it.
function tracePolyline(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
}

// Rounds `length` up to 1, 2 or 5 times a power of ten, for grids, axis ticks and scale bars.
function roundUpToNiceNumber(length) {
  const power = 10 ** Math.floor(Math.log10(length));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= length);
}

// Decodes base64 text into a Float32Array.
function decodeFloats(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return new Float32Array(bytes.buffer);
}

// Returns the sorted x (axis 0) or y (axis 1) values of the Float32Array x0, y0, x1, y1, ...
function sortedCoordinates(coordinates, axis) {
  return coordinates.filter((_, i) => i % 2 === axis).sort();
}

// Returns the viewport at which the given world ranges of x and y just fit on the canvas.
function fitViewport(canvas, [minX, maxX], [minY, maxY]) {
  const scale = Math.min(canvas.clientWidth / (maxX - minX), canvas.clientHeight / (maxY - minY));
  return { x: (minX + maxX) / 2, y: (minY + maxY) / 2, scale };
}

// Returns the function that maps a world point [x, y] to a pixel, on a canvas of the given size.
function worldToPixel(viewport, width, height) {
  return ([x, y]) => [
    width / 2 + (x - viewport.x) * viewport.scale,
    height / 2 - (y - viewport.y) * viewport.scale,
  ];
}

// Lets the user pan a canvas by dragging, and zoom it with the wheel. Each change calls `draw()`.
// Returns a function that gives the current viewport. That is `defaultViewport()` at first, and
// again after a double click.
function enablePanAndZoom(canvas, defaultViewport, draw) {
  let userViewport = null;
  const currentViewport = () => userViewport ?? defaultViewport();
  canvas.onwheel = (event) => {
    event.preventDefault();
    const { x, y, scale } = currentViewport();
    const zoom = Math.exp(-event.deltaY / WHEEL_DELTA_PER_E_FOLD);
    const newScale = Math.min(Math.max(scale * zoom, MIN_SCALE), MAX_SCALE);
    // Move the centre so that the world point under the pointer stays where it is.
    const shiftPerPixel = 1 / scale - 1 / newScale;
    userViewport = {
      x: x + (event.offsetX - canvas.clientWidth / 2) * shiftPerPixel,
      y: y - (event.offsetY - canvas.clientHeight / 2) * shiftPerPixel,
      scale: newScale,
    };
    draw();
  };
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    const { x, y, scale } = currentViewport();
    userViewport = { x: x - event.movementX / scale, y: y + event.movementY / scale, scale };
    draw();
  };
  canvas.ondblclick = () => {
    userViewport = null;
    draw();
  };
  return currentViewport;
}

// Builds the page from the JSON in the element "content". Text from the JSON is only ever inserted
// as text, so that a name from a recording cannot inject HTML.
function showReport() {
  const content = JSON.parse(document.getElementById("content").textContent);
  const main = document.querySelector("main");
  document.title = content.title;
  addElement(main, "h1", { textContent: content.title });
  for (const text of content.warnings) {
    addElement(main, "p", { className: "warning", textContent: text });
  }
  for (const { view, title, summary, facts, data } of content.sections) {
    const section = addElement(main, "section", { id: view });
    addElement(section, "h2", { textContent: title });
    addElement(section, "p", { className: "summary", textContent: summary });
    for (const [name, text] of Object.entries(facts)) {
      const label = name[0].toUpperCase() + name.slice(1);
      addElement(section, "p", { className: "fact", textContent: `${label}: ${text}` });
    }
    views[view](section, data);
  }
}
