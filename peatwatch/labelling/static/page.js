// Takes keys and clicks, saves each label, and then shows the next point.

import { nextBasemap, showBasemap } from "./basemap.js";
import { act, call, goTo, warn } from "./calls.js";
import { showHistory } from "./history.js";
import { changeZoom, drawPoint, task } from "./point.js";
import { covers, drawQuestion, Question } from "./question.js";
import { byId, className, number, say, settings } from "./words.js";

const STORE = `actions ${settings.token} ${settings.step}`;
const MOST_REMEMBERED = 1000;
let question = null;
// What this tab may undo: earlier sessions' actions, then its own, and never another tab's.
let actions = { undo: [], redo: [] };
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
  drawQuestion(question);
  for (const button of [byId("skip"), byId("unsure")]) if (button) button.disabled = !question;
  for (const [way, list] of Object.entries(actions)) byId(way).title = list.length ? describe(list.at(-1)) : "";
  byId("undo").disabled = !actions.undo.length && !question?.isBegun;
  byId("redo").disabled = !actions.redo.length;
  byId("point").hidden = !question;
}

async function show(id) {
  question = null;
  const { point, ...state } = await call("point", id ? { id } : {});
  if (point) await drawPoint(point);
  [question, skipped] = [point && new Question(point), state.skipped];
  setUnsure(false);
  byId("end").hidden = Boolean(point);
  byId("again").hidden = !skipped.length;
  drawProgress(state.progress);
  if (point) {
    if (document.activeElement.closest("#end")) document.activeElement.blur();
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
  const assess = settings.step === "answer" && document.querySelector("nav [data-step=assess]");
  if (assess && labelled >= (remaining ? task.least_points : 1)) assess.href = assess.dataset.address;
  else if (assess) assess.removeAttribute("href");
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
  isUnsure = wanted && Boolean(byId("unsure") && question);
  byId("unsure")?.setAttribute("aria-pressed", isUnsure);
}

function describe({ year, entry, since }) {
  const name = entry === "skip" ? say("skipped") : className(entry);
  return say(since ? "action_since" : "action", { year: year ?? "", name, since });
}

function remember(changed) {
  actions = { ...actions, ...changed };
  sessionStorage.setItem(STORE, JSON.stringify({ ...actions, undo: actions.undo.slice(-MOST_REMEMBERED) }));
}

// The server's result, or null where the point has changed since this page showed it.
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

// Saves what `reply` makes of the question, unless that has more to ask.
function answer(reply) {
  return respond(async () => {
    const given = question && reply(question);
    if (!given) return;
    const { id, seen } = question.point;
    const saved = await change("label", { point: id, seen, is_unsure: isUnsure, ...given });
    if (saved) {
      remember({ undo: [...actions.undo, saved], redo: [] });
      const isMarked = isUnsure && saved.entry !== "skip";
      byId("status").textContent = say(isMarked ? "saved_unsure" : "saved", { action: describe(saved) });
    }
    await show(saved && !saved.is_settled ? id : revisits.shift());
  });
}

const label = (code) => answer((asked) => !asked.asksSince && asked.withClass(code));
const labelThroughout = (code) => answer((asked) => asked.asksBaseline && asked.throughout(code));
const confirm = () => answer((asked) => asked.mayConfirm && asked.withClass(asked.point.earlier_code));
const goByYear = () => answer((asked) => asked.mayGoByYear && asked.goByYear());
const skip = () => answer(() => ({ codes: {} }));

// Undoes or redoes this tab's latest action. An answer that is only begun is dropped first.
function step(way, back) {
  return respond(async () => {
    if (way === "undo" && question?.isBegun) return (question = new Question(question.point));
    const latest = actions[way].at(-1);
    if (!latest) return;
    const done = await change(way, { action: latest.action });
    remember({ [way]: actions[way].slice(0, -1), [back]: done ? [...actions[back], done] : actions[back] });
    if (done) byId("status").textContent = say(`${way}ne`, { action: describe(done) });
    await show(done && (way === "undo" || !done.is_settled) ? done.point : undefined);
  });
}

const undo = () => step("undo", "redo");
const redo = () => step("redo", "undo");

async function revisit() {
  revisits = [...skipped];
  await show(revisits.shift());
}

function zoom() {
  changeZoom(1);
  if (question) showBasemap(question.point);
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
  if (event.ctrlKey || event.metaKey) key = { Z: "U", Y: "Redo" }[key];
  if (!key) return;
  const cover = covers.find((button) => button.dataset.key === key);
  const throughout = document.querySelector(`.throughout[data-key="${CSS.escape(key)}"]:not([hidden])`);
  if (question?.asksSince && /^\d$/.test(key)) answer((asked) => asked.withDigit(key));
  else if (cover) label(Number(cover.dataset.code));
  else if (throughout) labelThroughout(Number(throughout.dataset.throughout));
  else if (event.key === "Enter" && question?.mayConfirm && !event.target.closest?.("a, button")) confirm();
  else if (key === "B") goByYear();
  else if (key === "S") skip();
  else if (key === "Redo" || (key === "U" && event.shiftKey)) redo();
  else if (key === "U" || key === "Backspace") undo();
  else if (key === "N" && settings.step === "label") respond(() => goTo("train"));
  else if (key === "D") setUnsure(!isUnsure);
  else if (key === "I") nextBasemap();
  else if (key === "Z") zoom();
  else return;
  event.preventDefault();
}

// The second click of a double click would fall on the next point.
function onClick(button, action) {
  button.addEventListener("click", (event) => event.detail < 2 && action(event));
}

async function copy() {
  await navigator.clipboard.writeText(byId("coordinates").textContent);
  byId("status").textContent = say("copied");
}

document.addEventListener("keydown", onKey);
for (const button of covers) onClick(button, () => label(Number(button.dataset.code)));
for (const button of document.querySelectorAll(".throughout")) {
  onClick(button, () => labelThroughout(Number(button.dataset.throughout)));
}
for (const [id, action] of Object.entries({ skip, undo, redo, confirm, "by-year": goByYear })) onClick(byId(id), action);
onClick(byId("summers"), ({ target }) => answer((asked) => asked.withSince(Number(target.closest("button")?.dataset.year))));
onClick(byId("again"), () => respond(revisit));
onClick(byId("copy"), () => respond(copy));
byId("unsure")?.addEventListener("click", () => setUnsure(!isUnsure));
byId("next-basemap")?.addEventListener("click", nextBasemap);
byId("zoom").addEventListener("click", zoom);
changeZoom(0);
act(async () => {
  const stored = JSON.parse(sessionStorage.getItem(STORE));
  actions = stored ?? { undo: await call("undoable"), redo: [] };
  const [first, ...others] = new URLSearchParams(location.search).getAll("point");
  revisits = others;
  await show(first);
}, settle);
