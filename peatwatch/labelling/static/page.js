// Takes keys and clicks, saves each label, and then shows the next point.

import { nextBasemap, showBasemap } from "./basemap.js";
import { act, call, goTo, warn } from "./calls.js";
import { showHistory } from "./history.js";
import { changeZoom, drawPoint } from "./point.js";
import { byId, className, number, say, settings } from "./words.js";

const covers = [...document.querySelectorAll(".cover")];
let point = null;
// What this page may undo: the entries that it found, then its own, and never another page's.
let undoable = [];
let skipped = [];
let revisits = [];
let isUnsure = false;

function respond(action) {
  return act(async () => {
    warn("");
    await action();
  }, settle);
}

function settle() {
  for (const button of [...covers, byId("skip"), byId("unsure")]) if (button) button.disabled = !point;
  byId("undo").disabled = !undoable.length;
  byId("point").hidden = !point;
}

async function show(id) {
  point = null;
  const state = await call("point", id ? { id } : {});
  if (state.point) await drawPoint(state.point);
  ({ point, skipped } = state);
  setUnsure(false);
  byId("end").hidden = Boolean(point);
  byId("again").hidden = !skipped.length;
  drawProgress(state.progress);
  if (point) {
    showHistory(point);
    showBasemap(point);
  } else {
    document.querySelector("#end .main")?.focus();
  }
  if (byId("interval")) showInterval();
}

function drawProgress({ labelled, skipped, points, classes, remaining }) {
  const [key, count] = remaining === null ? ["labelled", labelled] : ["remaining", remaining];
  const told = [say(`progress_${key}`, { count: number(count) })];
  if (skipped) told.push(say("progress_skipped", { count: number(skipped) }));
  byId("progress").textContent = told.join(" ");
  Object.assign(byId("bar"), { hidden: !points, max: points || 1, value: labelled + skipped });
  for (const button of covers) button.querySelector(".count").textContent = number(classes[button.dataset.name]);
}

async function showInterval() {
  try {
    const { half_width_ha: ha } = await call("interval");
    const shown = ha?.toLocaleString(document.documentElement.lang);
    byId("interval").textContent = say(ha === null ? "no_interval" : "interval", { ha: shown });
  } catch (error) {
    byId("interval").textContent = error.message;
  }
}

function setUnsure(wanted) {
  isUnsure = wanted && Boolean(byId("unsure") && point);
  byId("unsure")?.setAttribute("aria-pressed", isUnsure);
}

// The server's result, or null where another page's label is in the way.
async function change(name, body) {
  byId("status").textContent = "";
  try {
    return await call(name, { body });
  } catch (error) {
    if (error.status !== 409) throw new Error(`${say("not_saved")} ${error.message}`);
    warn(say("conflict"));
    return null;
  }
}

async function label(code) {
  if (!point) return;
  const { id, asked_year: year, given } = point;
  const isSkippedAgain = !code && skipped.includes(id);
  const saved = await change("label", { point: id, year, code, is_unsure: isUnsure });
  if (saved && !isSkippedAgain) {
    undoable = [...undoable.filter((old) => old.point !== id || old.entry !== "skip"), saved];
    const name = code ? className(saved.entry) : say("skipped");
    byId("status").textContent = say(code && isUnsure ? "saved_unsure" : "saved", { year, name });
  }
  const isOpen = ([other, name]) => Number(other) !== year && !name;
  await show(saved && code && Object.entries(given).some(isOpen) ? id : revisits.shift());
}

async function undo() {
  const latest = undoable.at(-1);
  if (!latest) return;
  const undone = await change("undo", latest);
  undoable.pop();
  if (undone) byId("status").textContent = say("undone");
  await show(undone?.point);
}

async function revisit() {
  revisits = [...skipped];
  await show(revisits.shift());
}

function zoom() {
  changeZoom(1);
  if (point) showBasemap(point);
}

// A digit counts by its place on the keyboard, as French and Czech ones need Shift to type it.
// A letter counts by what it types, or by its place where that is not a Latin letter.
function keyOf({ code, key }) {
  const digit = /^(?:Digit|Numpad)(\d)$/.exec(code)?.[1];
  if (digit && key.length === 1) return digit;
  return /^[a-z\d]$/i.test(key) ? key.toUpperCase() : code.replace(/^Key/, "");
}

function onKey(event) {
  if (event.repeat || event.altKey) return;
  let key = keyOf(event);
  if (event.ctrlKey || event.metaKey) key = key === "Z" ? "U" : "";
  const cover = key && covers.find((button) => button.dataset.key === key);
  if (cover) respond(() => label(Number(cover.dataset.code)));
  else if (key === "S") respond(() => label(null));
  else if (key === "U" || key === "Backspace") respond(undo);
  else if (key === "N" && settings.step === "label") respond(() => goTo("train"));
  else if (key === "D") setUnsure(!isUnsure);
  else if (key === "I") nextBasemap();
  else if (key === "Z") zoom();
  else return;
  event.preventDefault();
}

// The second click of a double click would fall on the next point.
function onClick(button, action) {
  button.addEventListener("click", (event) => event.detail < 2 && respond(action));
}

document.addEventListener("keydown", onKey);
for (const button of covers) onClick(button, () => label(Number(button.dataset.code)));
onClick(byId("skip"), () => label(null));
onClick(byId("undo"), undo);
onClick(byId("again"), revisit);
onClick(byId("copy"), async () => {
  await navigator.clipboard.writeText(byId("coordinates").textContent);
  byId("status").textContent = say("copied");
});
byId("unsure")?.addEventListener("click", () => setUnsure(!isUnsure));
byId("next-basemap")?.addEventListener("click", nextBasemap);
byId("zoom").addEventListener("click", zoom);
changeZoom(0);
act(async () => {
  undoable = await call("undoable");
  await show();
}, settle);
