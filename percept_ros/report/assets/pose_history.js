// The part of the map view (map.js) that shows how far each pose can be trusted: plots along time,
// the list of warnings, and their marks on the path. report/sections/pose_history.py produces:
//
//   columns   a sample of the poses, by name, each as float32 in base64:
//               index, time           the pose's number from 0, and the seconds since the first
//               x, y, yaw             the pose, relative to the map view's `centre`
//               majorStd, minorStd    the half axes of the position's error ellipse, at 1 sigma
//               majorAngle            the direction of the longer axis
//               headingStd, fit       the yaw's standard deviation, and the inlier ratio
//               state                 an index into POSE_STATES, which holds until the next sample
//   stamps    the sampled poses' stamps, as float64 in base64
//   counts    how many of all poses are in each state
//   warnings  each has a `text`, and `spans`: for each time that the fault was present, the first
//             and last pose's index and then their times, as float32 in base64
//
// Lengths are in metres and angles in radians. A "sample" is a position in the columns.
const POSE_STATES = [
  { name: "tracking", colour: "#1f6fd6" },
  { name: "searching", colour: "#8e44ad" },
  { name: "lost", colour: "#900000" },
];
const WARNING_COLOUR = "#d98e04";
// The path's colours by position uncertainty: each holds for standard deviations below its limit.
const UNCERTAINTY_CLASSES = [
  { name: "under 3 cm", limit: 0.03, colour: "#1f6fd6" },
  { name: "to 10 cm", limit: 0.1, colour: "#12a594" },
  { name: "to 30 cm", limit: 0.3, colour: "#b5a800" },
  { name: "to 1 m", limit: 1, colour: "#d2529c" },
  { name: "more", limit: Infinity, colour: "#900000" },
];

const toDegrees = (radians) => (radians * 180) / Math.PI;

// Decodes the data. A warning gets its `number`, and each span is { first, last, start, end }.
function decodePoseHistory({ columns, stamps, counts, warnings }) {
  const history = { counts, stamp: new Float64Array(decodeFloats(stamps).buffer) };
  for (const [name, values] of Object.entries(columns)) history[name] = decodeFloats(values);
  history.warnings = warnings.map(({ text, spans }, position) => {
    const values = decodeFloats(spans);
    const toSpan = (_, i) => {
      const [first, last, start, end] = values.subarray(4 * i, 4 * i + 4);
      return { first, last, start, end };
    };
    return { text, number: position + 1, spans: Array.from({ length: values.length / 4 }, toSpan) };
  });
  return history;
}

// Returns the last position at which the rising `values` are at most `value`, or 0.
function lastAtMost(values, value) {
  let [low, high] = [0, values.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (values[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

// Returns the sample that the pointer means, given each one's distance from it in pixels. Within
// `radius`, the worst state wins, so that a short loss can be picked. Otherwise the nearest does.
function pickSample(history, distanceOf, radius) {
  let [best, bestCost] = [0, Infinity];
  history.state.forEach((state, sample) => {
    const distance = distanceOf(sample);
    const cost = distance <= radius ? distance - state * radius : distance;
    if (cost < bestCost) [best, bestCost] = [sample, cost];
  });
  return best;
}

// Returns one line of text with a sample's values, and the numbers of the warnings at it.
function describePose(history, sample, centre) {
  const at = (name) => history[name][sample];
  const covers = ({ first, last }) => first <= at("index") && at("index") <= last;
  const numbers = history.warnings.filter((w) => w.spans.some(covers)).map((w) => w.number);
  const rounded = (value) => Number(value.toPrecision(2));
  return (
    `Pose ${at("index")} at ${at("time").toFixed(1)} s (stamp ${at("stamp").toFixed(2)}): ` +
    `${POSE_STATES[at("state")].name}, fit ${at("fit").toFixed(2)}, ` +
    `x ${(at("x") + centre[0]).toFixed(2)} m, y ${(at("y") + centre[1]).toFixed(2)} m, ` +
    `σ ${rounded(at("majorStd"))} m, heading ${toDegrees(at("yaw")).toFixed(1)}°, ` +
    `σ ${rounded(toDegrees(at("headingStd")))}°` +
    (numbers.length ? `, warning ${numbers.join(", ")}` : "")
  );
}

// Adds the plots along time and the list of warnings. Pointing at either calls `select(sample)`.
// Returns a function that moves the plots' cursor to a sample.
function addPosePlots(parent, history, select) {
  const [LEFT, RIGHT, PLOT_HEIGHT, ROW_HEIGHT, GAP] = [150, 12, 54, 14, 12]; // In pixels.
  const MAX_WARNING_ROWS = 5; // Further warnings share these rows.
  const MIN_BAR_PIXELS = 2; // So that a single pose shows.
  const { time, state, warnings } = history;
  const duration = time.at(-1) || 1;
  const addShape = (container, tag, attributes, text = "") => {
    const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    shape.textContent = text;
    return container.appendChild(shape);
  };
  const frame = addElement(parent, "div");
  const svg = addShape(frame, "svg", { class: "timeline", role: "img" });
  svg.setAttribute("aria-label", "Uncertainty, fit, state and warnings along time");
  const add = (...shape) => addShape(svg, ...shape);
  let width, cursor, cursorSample;
  const toX = (seconds) => LEFT + (seconds / duration) * (width - LEFT - RIGHT);

  // Returns the SVG path of bars, each from a `start` to an `end` time.
  function bars(spans, top, height) {
    const bar = ({ start, end }) => {
      const length = Math.max(toX(end) - toX(start), MIN_BAR_PIXELS);
      return `M${toX(start)},${top}h${length}v${height}h${-length}z`;
    };
    return spans.map(bar).join("");
  }

  // Draws one plot. A logarithmic axis spans whole powers of ten, and the other is from 0 to 1.
  function drawPlot(top, title, values, isLogarithmic) {
    const scaled = isLogarithmic ? values.map((v) => Math.log10(Math.max(v, 1e-3))) : values;
    const low = isLogarithmic ? Math.floor(Math.min(...scaled)) : 0;
    const high = isLogarithmic ? Math.max(Math.ceil(Math.max(...scaled)), low + 1) : 1;
    const toY = (value) => top + (PLOT_HEIGHT * (high - value)) / (high - low);
    const step = isLogarithmic ? Math.ceil((high - low) / 4) : 0.5;
    for (let tick = high; tick >= low; tick -= step) {
      add("path", { class: "rule", d: `M${LEFT},${toY(tick)}H${width - RIGHT}` });
      const label = isLogarithmic ? Number(`1e${tick}`) : tick;
      add("text", { class: "tick", x: LEFT - 5, y: toY(tick) + 3, "text-anchor": "end" }, label);
    }
    add("text", { x: 0, y: top + PLOT_HEIGHT / 2 + 4 }, title);
    const points = Array.from(scaled, (v, i) => `${toX(time[i]).toFixed(1)},${toY(v).toFixed(1)}`);
    add("polyline", { class: "curve", points: points.join(" ") });
  }

  function drawStates(top) {
    add("text", { x: 0, y: top + 11 }, "State");
    const runs = POSE_STATES.map(() => []);
    state.forEach((value, i) => {
      if (value !== state[i - 1]) runs[value].push({ start: time[i] });
      runs[value].at(-1).end = time[i + 1] ?? time[i];
    });
    POSE_STATES.forEach(({ name, colour }, value) => {
      add("path", { class: name, fill: colour, d: bars(runs[value], top, ROW_HEIGHT) });
    });
  }

  // Draws each warning's spans in a row below `top`, and as a tint on the plots above.
  function drawWarnings(top) {
    const allSpans = warnings.flatMap(({ spans }) => spans);
    svg.prepend(add("path", { fill: `${WARNING_COLOUR}22`, d: bars(allSpans, 0, top) }));
    if (warnings.length) add("text", { x: 0, y: top + 11 }, "Warnings");
    for (const { number, spans } of warnings) {
      const y = top + ((number - 1) % MAX_WARNING_ROWS) * ROW_HEIGHT;
      add("path", { class: "span", fill: WARNING_COLOUR, d: bars(spans, y + 2, ROW_HEIGHT - 4) });
      let occupiedUntil = -Infinity; // A number goes before each span that has room for it.
      for (const { start, end } of spans) {
        if (toX(start) > occupiedUntil + 20) {
          add("text", { x: toX(start) - 3, y: y + 11, "text-anchor": "end" }, number);
        }
        occupiedUntil = toX(end);
      }
    }
    return top + Math.min(warnings.length, MAX_WARNING_ROWS) * ROW_HEIGHT;
  }

  function draw() {
    width = Math.max(frame.clientWidth, 2 * LEFT);
    svg.replaceChildren();
    const tops = [0, 1, 2, 3].map((row) => GAP / 2 + row * (PLOT_HEIGHT + GAP));
    drawPlot(tops[0], "Position σ (m)", history.majorStd, true);
    drawPlot(tops[1], "Heading σ (°)", history.headingStd.map(toDegrees), true);
    drawPlot(tops[2], "Fit", history.fit, false);
    drawStates(tops[3]);
    const bottom = drawWarnings(tops[3] + ROW_HEIGHT + 4);
    add("text", { x: 0, y: bottom + 16 }, "Time (s)");
    const step = roundUpToNiceNumber((60 * duration) / (width - LEFT - RIGHT));
    for (let seconds = 0; seconds <= duration; seconds += step) {
      add("path", { class: "rule", d: `M${toX(seconds)},${bottom}v5` });
      const place = { class: "tick", x: toX(seconds), y: bottom + 16, "text-anchor": "middle" };
      add("text", place, Number(seconds.toPrecision(6)));
    }
    svg.setAttribute("height", bottom + 22);
    cursor = add("path", { class: "cursor" });
    if (cursorSample !== undefined) moveCursor(cursorSample);
  }

  function moveCursor(sample) {
    cursorSample = sample;
    cursor.setAttribute("d", `M${toX(time[sample])},0V${svg.getAttribute("height") - 18}`);
  }

  svg.onpointermove = svg.onpointerdown = (event) => {
    const x = event.clientX - svg.getBoundingClientRect().left;
    select(pickSample(history, (sample) => Math.abs(toX(time[sample]) - x), MIN_BAR_PIXELS + 1));
  };
  const list = addElement(parent, "ol", { className: "spans" });
  for (const { text, spans } of warnings) {
    const [start, end] = [spans[0].start, spans.at(-1).end].map((seconds) => seconds.toFixed(1));
    const when = start === end ? `At ${start} s` : `From ${start} to ${end} s`;
    const textContent = `${when}${spans.length > 1 ? ", with breaks" : ""}: ${text}`;
    const item = addElement(list, "li", { textContent, tabIndex: 0 });
    item.onpointerenter = item.onfocus = () => select(lastAtMost(history.index, spans[0].first));
  }
  draw();
  new ResizeObserver(() => frame.clientWidth !== width && draw()).observe(frame);
  return moveCursor;
}

// Draws the path, whose `coordinates` are those of every `stride`-th pose. `classOf(sample)` is an
// index into `classes`, which have a `colour`. Worse classes come later, and are drawn on top.
function drawColouredPath(context, toPixel, history, { coordinates, stride }, classes, classOf) {
  const paths = classes.map(() => new Path2D());
  const vertex = (i) => toPixel([coordinates[2 * i], coordinates[2 * i + 1]]);
  for (let i = 1, sample = 0; i < coordinates.length / 2; i++) {
    while (history.index[sample + 1] <= i * stride) sample++;
    paths[classOf(sample)].moveTo(...vertex(i - 1));
    paths[classOf(sample)].lineTo(...vertex(i));
  }
  // A dot where the class gets worse, since a short stretch may have no length.
  history.index.forEach((_, sample) => {
    if (classOf(sample) <= (sample ? classOf(sample - 1) : 0)) return;
    const [x, y] = toPixel([history.x[sample], history.y[sample]]);
    paths[classOf(sample)].rect(x - 1, y - 1, 2, 2);
  });
  context.lineCap = "round";
  classes.forEach(({ colour }, position) => {
    context.strokeStyle = colour;
    context.lineWidth = position ? 3 : 2;
    context.stroke(paths[position]);
  });
}

// Draws a wide band along the path wherever a warning was present.
function drawWarningBands(context, toPixel, history, { coordinates, stride }) {
  const lastVertex = coordinates.length / 2 - 1;
  context.beginPath();
  for (const { first, last } of history.warnings.flatMap(({ spans }) => spans)) {
    const [from, to] = [Math.floor(first / stride), Math.min(Math.ceil(last / stride), lastVertex)];
    context.moveTo(...toPixel(coordinates.subarray(2 * from)));
    for (let i = from; i <= to; i++) context.lineTo(...toPixel(coordinates.subarray(2 * i)));
  }
  context.strokeStyle = `${WARNING_COLOUR}66`;
  context.lineWidth = 10;
  context.lineCap = context.lineJoin = "round";
  context.stroke();
}

// Draws each warning's number beside the path where its spans begin, unless that number is near.
function drawWarningNumbers(context, toPixel, history) {
  const [RADIUS, MIN_REPEAT_DISTANCE] = [9, 60]; // In pixels.
  const drawn = [];
  context.save();
  Object.assign(context, { textAlign: "center", lineWidth: 1.5, strokeStyle: WARNING_COLOUR });
  for (const { number, spans } of history.warnings) {
    for (const { first } of spans) {
      const sample = lastAtMost(history.index, first);
      const [pathX, pathY] = toPixel([history.x[sample], history.y[sample]]);
      let [x, y] = [pathX + 1.5 * RADIUS, pathY - 1.5 * RADIUS];
      const within = (distance) => (other) => Math.hypot(other.x - x, other.y - y) < distance;
      if (drawn.filter(within(MIN_REPEAT_DISTANCE)).some((o) => o.number === number)) continue;
      while (drawn.some(within(2 * RADIUS))) x += RADIUS;
      drawn.push({ number, x, y });
      tracePolyline(context, [[pathX, pathY], [x, y]]);
      context.stroke();
    }
  }
  for (const { number, x, y } of drawn) {
    context.beginPath();
    context.arc(x, y, RADIUS, 0, 2 * Math.PI);
    context.fillStyle = "#fff6e0";
    context.fill();
    context.stroke();
    context.fillStyle = "#1c2430";
    context.fillText(number, x, y + 4);
  }
  context.restore();
}

// Draws a sample as an arrow, with the ellipse of three standard deviations around its position.
function drawSelectedPose(context, toPixel, scale, history, sample) {
  const at = (name) => history[name][sample];
  const toRadius = (std) => Math.min(3 * std * scale, 1e5); // Browsers fail on far larger ones.
  context.save();
  context.translate(...toPixel([at("x"), at("y")]));
  context.beginPath();
  const radii = [toRadius(at("majorStd")), toRadius(at("minorStd"))];
  context.ellipse(0, 0, ...radii, -at("majorAngle"), 0, 2 * Math.PI); // The canvas's y is down.
  Object.assign(context, { fillStyle: "#00a65022", strokeStyle: "#00a650", lineWidth: 2 });
  context.fill();
  context.stroke();
  context.rotate(-at("yaw"));
  tracePolyline(context, [[12, 0], [-6, 6], [-3, 0], [-6, -6]]);
  context.fillStyle = "#1c2430";
  context.fill();
  context.restore();
}
