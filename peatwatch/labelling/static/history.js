// The point through time: its curves through the season, its observations, and its other years.

import { call } from "./calls.js";
import { task } from "./point.js";
import { byId, element, number, say, shape } from "./words.js";

const DAY_MS = 86_400_000;
const RULES = { ndvi: [-0.5, 0, 0.5, 1], ndmi: [-0.8, -0.4, 0, 0.4, 0.8] };
const inWords = (options) => new Intl.DateTimeFormat(document.documentElement.lang, { timeZone: "UTC", ...options });
const monthName = inWords({ month: "short" });
const dayName = inWords({ month: "short", day: "numeric" });
let loaded = { id: null, years: null };
let request = null;

export async function showHistory(point) {
  request?.abort();
  const { signal } = (request = new AbortController());
  if (loaded.id !== point.id) {
    // The last point's curves must never stand under this one.
    for (const id of ["ndvi", "ndmi", "legend", "strips"]) byId(id).replaceChildren();
    try {
      loaded = { id: point.id, years: await call("years", { id: point.id, signal }) };
    } catch (error) {
      if (!signal.aborted) byId("strips").replaceChildren(error.message);
      return;
    }
  }
  if (signal.aborted) return;
  drawSeason(loaded.years, point);
  drawStrips(loaded.years, point);
}

function styleOf(year, point) {
  const asked = point.composites.map(({ year }) => year);
  return year === asked.at(-1) ? "later" : asked.includes(year) ? "earlier" : "other";
}

function drawSeason(years, point) {
  const observed = years.filter(({ indices }) => indices.length);
  if (!observed.length) return;
  byId("season").hidden = false;
  const lines = observed.map((each) => ({ ...each, style: styleOf(each.year, point) }));
  lines.sort((one, other) => (one.style !== "other") - (other.style !== "other"));
  for (const index of Object.keys(RULES)) drawCurves(index, lines);
  const names = new Map(lines.map(({ style, year }) => [style, style === "other" ? say("other_years") : year]));
  byId("legend").replaceChildren(...[...names].map(([style, name]) => element("b", { class: style }, ` ● ${name}`)));
}

function drawCurves(index, lines) {
  const days = lines.flatMap(({ indices }) => indices.map(({ day }) => day));
  const [first, last] = [Math.min(...days) - 15, Math.max(...days) + 15];
  const x = (day) => 34 + (442 * (day - first)) / (last - first);
  const [low, high] = [RULES[index][0], RULES[index].at(-1)];
  const y = (value) => 6 + (82 * (high - Math.min(Math.max(value, low), high))) / (high - low);
  const rules = RULES[index].flatMap((value) => [
    shape("line", { x1: 34, x2: 476, y1: y(value), y2: y(value) }),
    shape("text", { x: 28, y: y(value) + 4, "text-anchor": "end" }, number(value, 1)),
  ]);
  const months = Array.from({ length: 24 }, (_, month) => Date.UTC(2000, 6 + month))
    .map((time) => [time, (time - Date.UTC(2001, 0)) / DAY_MS])
    .filter(([, day]) => first <= day && day <= last - 8)
    .flatMap(([time, day]) => [
      shape("line", { x1: x(day), x2: x(day), y1: 6, y2: 92 }),
      shape("text", { x: x(day) + 3, y: 101 }, monthName.format(time)),
    ]);
  const curves = lines.map(({ style, indices }) => {
    const known = indices.filter((observation) => observation[index] !== null);
    const dots = known.map(({ day, date, sensor, [index]: value }) =>
      shape("circle", { cx: x(day), cy: y(value), r: 2.5 }, shape("title", {}, `${date}, ${sensor}: ${number(value, 2)}`)),
    );
    const points = known.map((observation) => `${x(observation.day)},${y(observation[index])}`).join(" ");
    return shape("g", { class: style }, shape("polyline", { points }), ...dots);
  });
  byId(index).replaceChildren(...rules, ...months, ...curves);
}

function drawStrips(years, point) {
  const { chips = [], pixel_m } = years.find(({ year }) => year === point.asked_year) ?? {};
  const dated = chips.map(({ date, picture }) => small(picture, dayName.format(new Date(date))));
  const summers = years.filter(({ year, summer }) => summer && !(year in point.summers)).map(({ year, summer }) => small(summer, `${year}`));
  const title = pixel_m > task.resolution_m ? "observations_coarse" : "observations";
  byId("strips").replaceChildren(
    ...strip(say(title, { year: point.asked_year, metres: pixel_m }), dated),
    ...strip(say("other_summers"), summers),
  );
}

function strip(title, figures) {
  if (!figures.length) return [];
  return [element("div", {}, element("p", { class: "quiet" }, title), element("div", { class: "strip" }, ...figures))];
}

function small(src, caption) {
  const chip = element("div", { class: "chip" }, element("img", { src, alt: caption }));
  return element("figure", {}, chip, element("figcaption", {}, caption));
}
