// Every page works without this. It keeps a page current, and makes a few things handier.
"use strict";

function keepCurrent(main) {
  let shown = null;
  setInterval(async () => {
    if (document.hidden || main.contains(document.activeElement) || !getSelection().isCollapsed) return;
    const reply = await fetch(location.href).catch(() => null);
    if (reply?.redirected) location.reload(); // the session has ended
    main.classList.toggle("stale", !reply?.ok);
    const text = reply?.ok ? await reply.text() : shown;
    if (text === shown) return;
    shown = text;
    const fresh = new DOMParser().parseFromString(text, "text/html").querySelector("main");
    // A browser keeps a picture for as long as its page, unless the address changes.
    for (const image of fresh.querySelectorAll("img")) image.setAttribute("src", `${image.getAttribute("src")}?${Date.now()}`);
    main.replaceChildren(...fresh.childNodes);
    labelCells();
  }, 1000 * main.dataset.refresh);
}

// Two clicks in a helicorder put the window between them into the request form.
function chooseWindows(drum, form) {
  const [left, bottom, width, height] = JSON.parse(drum.dataset.axes);
  const rows = JSON.parse(drum.dataset.rows); // each one's start by the clock, and the last one's end
  const [count, margin, length] = [rows.length - 1, +drum.dataset.margin, +drum.dataset.seconds];
  const [top, rowHeight] = [1 - bottom - height, height / (count + 2 * margin)];
  const clamp = (value, most) => Math.min(Math.max(value, 0), most);
  let first = null;

  function written(place) {
    const row = Math.floor(place);
    const start = Date.parse(`${rows[row].slice(0, 19).replace(" ", "T")}Z`);
    const time = new Date(start + 1000 * Math.round((place - row) * length));
    return time.toISOString().slice(0, 19).replace("T", " ") + rows[row].slice(19);
  }

  function shade(from, to) {
    drum.querySelectorAll("i").forEach((old) => old.remove());
    for (let row = Math.floor(from); row <= to && row < count; row++) {
      const [a, b] = [from, to].map((place) => clamp(place - row, 1));
      const box = { left: left + a * width, width: (b - a) * width, top: top + (row + margin) * rowHeight, height: rowHeight };
      const { style } = drum.appendChild(document.createElement("i"));
      for (const [side, share] of Object.entries(box)) style[side] = `${100 * share}%`;
    }
  }

  drum.addEventListener("click", (event) => {
    const box = drum.getBoundingClientRect();
    const row = Math.floor(((event.clientY - box.top) / box.height - top) / rowHeight) - margin;
    const place = clamp(row, count - 1) + clamp(((event.clientX - box.left) / box.width - left) / width, 1);
    const ends = [first ?? place, place].sort((a, b) => a - b);
    shade(...ends);
    if (first !== null && first !== place) [form.start.value, form.end.value] = ends.map(written);
    first = first === null ? place : null;
  });
}

document.querySelectorAll("main[data-refresh]").forEach(keepCurrent);
document.querySelectorAll(".drum[data-rows]").forEach((drum) => chooseWindows(drum, document.forms.request));

for (const form of document.querySelectorAll("form[data-confirm]")) {
  form.addEventListener("submit", (event) => confirm(form.dataset.confirm) || event.preventDefault());
}

for (const form of document.querySelectorAll("form[data-busy]")) {
  const button = form.querySelector("button");
  const label = button.textContent;
  form.addEventListener("submit", () => { button.textContent = form.dataset.busy; });
  for (const type of ["pageshow", "popstate"]) addEventListener(type, () => { button.textContent = label; });
}

// On a phone, each row of these tables becomes a list that needs the headings.
function labelCells() {
  for (const box of document.querySelectorAll(".stack")) {
    const headings = box.querySelectorAll("th");
    for (const cell of box.querySelectorAll("td")) cell.dataset.label = headings[cell.cellIndex].textContent;
    box.classList.add("labelled");
  }
}

labelCells();
