// Draws a station's seismograms, and edits the form's table of picks. Only the form is ever sent.
"use strict";

const form = document.forms.picks;
const picker = document.getElementById("picker");
const [canvas, readout] = ["canvas", "output"].map((name) => picker.querySelector(name));
const [stations, band] = ["station", "band"].map((id) => document.getElementById(id));
const COLOURS = { P: "#c8372d", S: "#1f5fa8" };
const AXIS = 22; // pixels
const GRIP = 8;
const whole = [+form.dataset.start, +form.dataset.start + +form.dataset.seconds];

let [view, cursor, traces, asked, drag] = [whole, 0, [], 0, null];

const rowOf = (station) => [...form.querySelectorAll("tr[data-station]")].find((row) => row.dataset.station === station);
const fieldOf = (phase) => form.elements[`${phase} ${stations.value}`];
const picks = () => ["P", "S"].map((phase) => [phase, parseFloat(fieldOf(phase).value)]).filter(([, time]) => !isNaN(time));
const expected = () => JSON.parse(rowOf(stations.value).dataset.expected).map((time) => whole[0] + time);
const xOf = (time) => ((time - view[0]) / (view[1] - view[0])) * canvas.clientWidth;
const timeAt = (x) => view[0] + (x / canvas.clientWidth) * (view[1] - view[0]);
const nearest = (time) => picks().sort((a, b) => Math.abs(a[1] - time) - Math.abs(b[1] - time))[0];

async function load() {
  const number = ++asked;
  const query = new URLSearchParams({ station: stations.value, band: band.value });
  canvas.setAttribute("aria-busy", "true");
  const found = await fetch(`${form.dataset.source}?${query}`).then((reply) => reply.json()).catch(() => null);
  if (number !== asked) return;
  traces = found ?? [];
  canvas.setAttribute("aria-busy", "false");
  draw();
  if (!found) readout.value = canvas.dataset.failed;
}

function choose(station) {
  form.elements.at.value = stations.value = station;
  form.querySelector(".chosen")?.classList.remove("chosen");
  rowOf(station).classList.add("chosen");
  const times = [...picks().map(([, time]) => time), ...expected()];
  const [first, last] = [Math.min(...times), Math.max(...times)];
  const margin = Math.max(1.5, 0.6 * (last - first));
  [traces, cursor] = [[], times[0] ?? whole[0]];
  show(...(times.length ? [first - margin, last + 2 * margin] : whole));
  load();
}

function show(start, end) {
  const length = Math.min(Math.max(end - start, 0.2), whole[1] - whole[0]);
  start = Math.min(Math.max(start, whole[0]), whole[1] - length);
  view = [start, start + length];
  draw();
}

function zoom(factor, about) {
  if ((view[1] - view[0]) * factor >= 0.2) show(...view.map((edge) => about + (edge - about) * factor));
}

function setPick(phase, time) {
  fieldOf(phase).value = time === null ? "" : time.toFixed(3);
  noteChanges();
}

function noteChanges() {
  for (const field of form.querySelectorAll("td input:not([type=hidden]), td select")) {
    field.classList.toggle("changed", field.value !== form.elements[`was ${field.name}`].value);
  }
  if (stations.value) draw();
}

function draw() {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight - AXIS];
  [canvas.width, canvas.height] = [width, height + AXIS].map((size) => size * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";

  function upright(time, colour, label, y, dashes = [], thickness = 1) {
    Object.assign(pen, { strokeStyle: colour, fillStyle: label.colour ?? colour, lineWidth: thickness });
    pen.setLineDash(dashes);
    pen.beginPath();
    pen.moveTo(xOf(time), 0);
    pen.lineTo(xOf(time), height);
    pen.stroke();
    pen.setLineDash([]);
    pen.fillText(label.text, xOf(time) + 4, y);
  }

  const rough = (view[1] - view[0]) / (width / 110);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.7);
  for (let tick = Math.ceil(view[0] / step); tick * step < view[1]; tick++) {
    upright(tick * step, "#e9ebee", { text: `${+(tick * step).toFixed(3)} s`, colour: "#566273" }, height + 15);
  }
  traces.forEach((trace, n) => drawTrace(pen, trace, (height * n) / traces.length, height / traces.length));
  expected().forEach((time, n) => upright(time, COLOURS["PS"[n]], { text: "ps"[n] }, height - 5, [2, 4]));
  upright(cursor, "#e79a00", { text: "" }, 0);
  for (const [phase, time] of picks()) upright(time, COLOURS[phase], { text: phase }, 13, [], 2);
  readout.value = `${cursor.toFixed(3)} s`;
  canvas.dataset.view = view;
}

function drawTrace(pen, { stream, parts }, top, height) {
  const seen = parts.map(({ start, rate, samples }) => {
    const [first, last] = view.map((time) => Math.max(Math.floor((time - whole[0] - start) * rate), 0));
    return { start: whole[0] + start + first / rate, rate, samples: samples.slice(first, last + 2) };
  });
  const all = seen.flatMap((part) => part.samples);
  const mean = all.reduce((sum, value) => sum + value, 0) / all.length;
  const peak = all.reduce((most, value) => Math.max(most, Math.abs(value - mean)), 0) || 1;
  Object.assign(pen, { strokeStyle: "#1c1c1c", fillStyle: "#566273", lineWidth: 0.9 });
  for (const { start, rate, samples } of seen) {
    pen.beginPath();
    samples.forEach((value, n) => pen.lineTo(xOf(start + n / rate), top + height * (0.5 - (0.46 * (value - mean)) / peak)));
    pen.stroke();
  }
  const label = `${stream.split(".").pop()}  ±${+peak.toPrecision(2)}`;
  pen.fillText(label, canvas.clientWidth - pen.measureText(label).width - 6, top + 13);
}

function press(key, isFast) {
  const move = (sign) => {
    cursor = Math.min(Math.max(cursor + (sign * (view[1] - view[0])) / (isFast ? 40 : 400), whole[0]), whole[1]);
    const beyond = cursor - Math.min(Math.max(cursor, view[0]), view[1]);
    show(view[0] + beyond, view[1] + beyond);
  };
  const turn = (step) => choose((stations.options[stations.selectedIndex + step] ?? stations).value);
  const remove = () => nearest(cursor) && setPick(nearest(cursor)[0], null);
  const about = Math.min(Math.max(cursor, view[0]), view[1]);
  const action = {
    arrowleft: () => move(-1), arrowright: () => move(1), arrowup: () => turn(-1), arrowdown: () => turn(1),
    "+": () => zoom(0.5, about), "=": () => zoom(0.5, about), "-": () => zoom(2, about), home: () => show(...whole),
    p: () => setPick("P", cursor), s: () => setPick("S", cursor), delete: remove, backspace: remove,
  }[key.toLowerCase()];
  action?.();
  return Boolean(action);
}

function listen() {
  canvas.addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey || event.altKey) && press(event.key, event.shiftKey)) event.preventDefault();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, timeAt(event.offsetX));
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    const [phase, time] = nearest(timeAt(event.offsetX)) ?? [];
    drag = { x: event.offsetX, view, phase: Math.abs(xOf(time) - event.offsetX) <= GRIP && phase, hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag || !(drag.hasMoved ||= Math.abs(event.offsetX - drag.x) > 3)) return;
    const shift = timeAt(drag.x) - timeAt(event.offsetX);
    if (drag.phase) setPick(drag.phase, (cursor = timeAt(event.offsetX)));
    else show(drag.view[0] + shift, drag.view[1] + shift);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (drag && !drag.hasMoved) cursor = timeAt(event.offsetX);
    drag = null;
    draw();
  });
  canvas.addEventListener("pointercancel", () => { drag = null; });
  picker.querySelectorAll("[data-key]").forEach((button) => button.addEventListener("click", () => press(button.dataset.key)));
  for (const type of ["click", "focusin"]) {
    form.addEventListener(type, ({ target }) => {
      const station = target.closest("tr[data-station]")?.dataset.station;
      if (station !== stations.value && isRecorded(station)) choose(station);
    });
  }
  stations.addEventListener("change", () => choose(stations.value));
  band.addEventListener("change", () => {
    sessionStorage.band = band.value;
    load();
  });
  new ResizeObserver(draw).observe(canvas);
}

function isRecorded(station) {
  return [...stations.options].some((option) => option.value === station);
}

let isSent = false;
form.addEventListener("input", noteChanges);
form.addEventListener("submit", () => { isSent = true; });
addEventListener("beforeunload", (event) => !isSent && form.querySelector(".changed") && event.preventDefault());
if (stations.options.length) {
  picker.hidden = false;
  band.value = sessionStorage.band ?? band.value;
  listen();
  choose(isRecorded(form.elements.at.value) ? form.elements.at.value : stations.value);
}
noteChanges();
