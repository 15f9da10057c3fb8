// Takes keys and clicks, saves each answer, and then shows the next point.

import { changeZoom, drawPoint } from "./point.js";
import { byId, number, say, settings } from "./words.js";

const covers = [...document.querySelectorAll(".cover")];
let point = null;
// What this page may undo: the answers that it found, then its own, and never another page's.
let steps = [];
let skipped = [];
let revisits = [];
let isBusy = false;
let isClosed = false;

async function call(name, body) {
  const headers = { "X-Peatwatch-Token": settings.token, "Content-Type": "application/json" };
  const options = body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers };
  const response = await fetch(`/api/${name}`, options).catch(() => null);
  if (!response) throw new Error(say("stopped"));
  if (response.status === 403) throw new Error(say("reload"));
  const result = await response.json();
  if (!response.ok) throw Object.assign(new Error(result.error), { status: response.status });
  return result;
}

// One thing at a time. A key pressed meanwhile is dropped: it was not meant for the next point.
async function act(action) {
  if (isBusy || isClosed) return;
  isBusy = true;
  document.body.setAttribute("aria-busy", "true");
  byId("problem").hidden = true;
  try {
    await action();
  } catch (error) {
    warn(error.message);
  } finally {
    isBusy = false;
    for (const button of [...covers, byId("skip")]) button.disabled = !point;
    byId("undo").disabled = !steps.length;
    byId("point").hidden = !point;
    document.body.setAttribute("aria-busy", "false");
  }
}

function warn(message) {
  byId("problem").textContent = message;
  byId("problem").hidden = false;
}

async function show(id) {
  point = null;
  const state = await call(id ? `point?id=${encodeURIComponent(id)}` : "point");
  if (state.point) await drawPoint(state.point);
  ({ point, skipped } = state);
  byId("end").hidden = Boolean(point);
  byId("again").hidden = !skipped.length;
  drawProgress(state.progress);
}

function drawProgress({ labelled, skipped, points, classes }) {
  const counts = { labelled: number(labelled), skipped: number(skipped), points: number(points ?? 0) };
  byId("progress").textContent = say(points ? "progress_sample" : "progress_training", counts);
  Object.assign(byId("bar"), { hidden: !points, max: points ?? 1, value: labelled + skipped });
  covers.forEach((button, index) => {
    button.querySelector(".count").textContent = number(classes[settings.classes[index]]);
  });
}

// The server's result, or null where another page's answer is in the way.
async function change(name, body) {
  byId("status").textContent = "";
  try {
    return await call(name, body);
  } catch (error) {
    if (error.status !== 409) throw new Error(`${say("not_saved")} ${error.message}`);
    warn(say("conflict", body));
    return null;
  }
}

async function answer(code) {
  if (!point) return;
  const { id, asked_year: year, views } = point;
  const isSkippedAgain = !code && skipped.includes(id);
  const step = await change("answer", { point: id, year, code });
  if (step && !isSkippedAgain) {
    steps = [...steps.filter((old) => old.point !== id || old.step !== "skip"), step];
    const name = say(code ? step.step : "skipped");
    byId("status").textContent = say("saved", { point: id, year, name });
  }
  const hasAnotherYear = step && code && views.some((view) => view.year !== year && !view.given);
  await show(hasAnotherYear ? id : revisits.shift());
}

async function undo() {
  const step = steps.at(-1);
  if (!step) return;
  const undone = await change("undo", step);
  steps.pop();
  if (undone) byId("status").textContent = say("undone", step);
  await show(undone?.point);
}

async function revisit() {
  revisits = [...skipped];
  await show(revisits.shift());
}

async function finish() {
  await call("finish", {});
  [isClosed, point, steps] = [true, null, []];
  byId("end").hidden = byId("finish").disabled = true;
  byId("closed").hidden = false;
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
  if (/^[1-6]$/.test(key)) act(() => answer(Number(key)));
  else if (key === "S") act(() => answer(null));
  else if (key === "U" || key === "Backspace") act(undo);
  else if (key === "Z") changeZoom(1);
  else return;
  event.preventDefault();
}

// The second click of a double click would fall on the next point.
function onClick(button, action) {
  button.addEventListener("click", (event) => event.detail < 2 && act(action));
}

document.addEventListener("keydown", onKey);
for (const button of covers) onClick(button, () => answer(Number(button.dataset.code)));
onClick(byId("skip"), () => answer(null));
onClick(byId("undo"), undo);
onClick(byId("again"), revisit);
onClick(byId("finish"), finish);
onClick(byId("copy"), () => navigator.clipboard.writeText(byId("coordinates").textContent));
byId("zoom").addEventListener("click", () => changeZoom(1));
changeZoom(0);
act(async () => {
  steps = await call("history");
  await show();
});
