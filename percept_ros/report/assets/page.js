// What all sections share. Each view adds a function (parent, data) to `views`.
const views = {};

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Buttons and a slider over `count` items. Returns the bar, and a function that goes to an item.
function stepper(parent, count, noun, show) {
  const bar = add(parent, "div", { className: "controls" });
  const previous = add(bar, "button", { textContent: "Previous" });
  const next = add(bar, "button", { textContent: "Next" });
  const play = add(bar, "button", { textContent: "Play" });
  const slider = add(bar, "input", { type: "range", min: 0, max: count - 1, value: 0 });
  slider.setAttribute("aria-label", noun);
  let timer = null;
  function go(position) {
    slider.value = position;
    show(slider.valueAsNumber);
  }
  previous.onclick = () => go(slider.valueAsNumber - 1);
  next.onclick = () => go(slider.valueAsNumber + 1);
  slider.oninput = () => go(slider.valueAsNumber);
  play.onclick = () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(() => go((slider.valueAsNumber + 1) % count), 120);
    play.textContent = timer ? "Pause" : "Play";
  };
  return { bar, go };
}

// Clears a canvas, and returns a context that draws in CSS pixels at the screen's resolution.
function begin(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return { context, width, height };
}

function trace(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
}

// The least of 1, 2, 5, 10, ... that is at least `length`.
function roundStep(length) {
  const power = 10 ** Math.floor(Math.log10(length));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= length);
}

function floats(base64) {
  return new Float32Array(Uint8Array.from(atob(base64), (c) => c.charCodeAt(0)).buffer);
}

// The centre and the scale at which the canvas shows these two ranges.
function fitInto(canvas, xs, ys) {
  const scale = Math.min(canvas.clientWidth / (xs[1] - xs[0]), canvas.clientHeight / (ys[1] - ys[0]));
  return { x: (xs[0] + xs[1]) / 2, y: (ys[0] + ys[1]) / 2, scale };
}

// Lets the pointer move and zoom a plan. Returns a function that gives the view, at first `fitted()`.
function panAndZoom(canvas, fitted, draw) {
  let view = null;
  const current = () => view ?? fitted();
  canvas.onwheel = (event) => {
    event.preventDefault();
    const { x, y, scale } = current();
    const zoomed = Math.min(Math.max(scale * Math.exp(-event.deltaY / 500), 0.1), 1e5);
    const shift = 1 / scale - 1 / zoomed;
    view = {
      x: x + (event.offsetX - canvas.clientWidth / 2) * shift,
      y: y - (event.offsetY - canvas.clientHeight / 2) * shift,
      scale: zoomed,
    };
    draw();
  };
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    const { x, y, scale } = current();
    view = { x: x - event.movementX / scale, y: y + event.movementY / scale, scale };
    draw();
  };
  canvas.ondblclick = () => { view = null; draw(); };
  return current;
}

function showReport() {
  const content = JSON.parse(document.getElementById("content").textContent);
  const main = document.querySelector("main");
  document.title = content.title;
  add(main, "h1", { textContent: content.title });
  for (const text of content.warnings) add(main, "p", { className: "warning", textContent: text });
  for (const { view, title, summary, data } of content.sections) {
    const section = add(main, "section", { id: view });
    add(section, "h2", { textContent: title });
    add(section, "p", { className: "summary", textContent: summary });
    views[view](section, data);
  }
}
